"""Results and the tables they hold."""
