"""Training the boundary network that the learned preset ships with."""
