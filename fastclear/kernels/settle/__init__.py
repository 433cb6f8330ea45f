"""What is left unpaid, and who bears it."""
