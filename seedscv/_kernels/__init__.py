"""What the compiled code of images, volumes and video shares. Every module here needs numba."""
