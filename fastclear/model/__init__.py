"""Frozen, validated descriptions of a market and the ways to clear it."""
