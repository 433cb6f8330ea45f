"""Scenario files in, run folders out."""
