"""Reading and writing video, with PyAV or OpenCV. The entry points are in `files`."""
