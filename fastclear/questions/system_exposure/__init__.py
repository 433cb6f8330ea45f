"""Exposure summed over members, CCPs and links."""
