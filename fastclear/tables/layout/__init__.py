"""Which rows and columns of a sheet hold the data."""
