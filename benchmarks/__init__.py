"""The asv suite, and `python -m benchmarks`, which prints fastclear beside its peers."""
