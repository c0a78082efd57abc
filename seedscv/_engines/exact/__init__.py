"""Making any engine's labels exact, on the images whose regions are plain to see."""
