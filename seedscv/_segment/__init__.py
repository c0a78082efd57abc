"""The functions that segment images, and the pipeline that they share."""
