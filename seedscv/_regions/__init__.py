"""What is made from a label map: statistics, graphs and pictures."""
