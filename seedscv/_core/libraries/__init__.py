"""Loading OpenCV and optional dependencies, and keeping file readers off the network."""
