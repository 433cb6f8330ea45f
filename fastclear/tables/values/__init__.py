"""Numbers and dates as people write them, and columns that are derived from others."""
