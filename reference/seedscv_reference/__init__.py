"""SEEDS in plain numpy, written from the paper."""
