"""Importance sampling of the whole market."""
