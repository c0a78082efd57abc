"""Training of the fusion network of the `Labeller`, with its tasks and simulated strokes."""
