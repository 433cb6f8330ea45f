"""Results as people read them: terminal tables, charts and HTML."""
