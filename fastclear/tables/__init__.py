"""The one reader for every table: files or in-memory tables in, checked Arrow tables out."""
