"""Files and data frames as sheets of cells."""
