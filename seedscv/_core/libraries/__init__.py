"""Other libraries: loading OpenCV and the extras, and keeping readers off the network."""
