"""Sums and histograms over paths."""
