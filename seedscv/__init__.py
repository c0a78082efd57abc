"""SEEDS superpixels: an exact count, connected labels, and no crashes."""
