"""What is asked of every reader, and what it gives."""
