"""What microscopes and slide scanners write."""
