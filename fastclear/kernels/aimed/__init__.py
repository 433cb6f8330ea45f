"""Paths of the CCPs' accounts alone, aimed at costly defaults."""
