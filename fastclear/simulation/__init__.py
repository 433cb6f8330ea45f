"""Monte Carlo runs: chunks, statistics, importance sampling, resuming and executors."""
