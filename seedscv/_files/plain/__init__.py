"""Everyday pictures, and arrays."""
