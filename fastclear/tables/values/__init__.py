"""Cells as names, dates and numbers, in our units."""
