"""Both samplers of rare losses, estimates with their errors, and who does the work."""
