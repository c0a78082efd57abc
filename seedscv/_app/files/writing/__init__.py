"""Labels and pictures, in files that appear whole or not at all."""
