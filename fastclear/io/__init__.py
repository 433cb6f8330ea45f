"""Scenario files in, run folders out."""

# Of scenario files and run folders. We write this one, and read every earlier one too.
NEWEST_FORMAT = 3
