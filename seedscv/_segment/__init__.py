"""The public functions that segment 2-D images. `pipeline` holds the steps that they share."""
