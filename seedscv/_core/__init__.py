"""Checks, options, the workspace, and loading OpenCV and extras."""
