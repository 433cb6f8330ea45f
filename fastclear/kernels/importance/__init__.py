"""Tilted draws, and their weights."""
