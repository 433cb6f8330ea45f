"""Three papers, recomputed on the public API.

A study's folder holds the paper's numbers in `claims.csv` and its figures in `paper.toml`. Both
name measures: the functions that the study adds.
"""
