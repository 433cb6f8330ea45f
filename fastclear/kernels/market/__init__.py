"""What defaulters owe, on netting sets and on CCPs' own accounts."""
