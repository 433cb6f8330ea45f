"""One day's defaults: `adequacy`, `stress` and `explain`."""
