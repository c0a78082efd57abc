"""Video, through PyAV or OpenCV."""
