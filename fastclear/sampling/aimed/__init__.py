"""Aimed sampling: paths on which some CCP loses, drawn from its accounts alone.

- A *pool* is the CCPs and links, its *venues*, that are sampled together (`pools.py`).
- A *state* is the market factor, the t copula's scale and, under a history, the day (`states.py`).
- An *aim* is one way to lose: a group defaults while a sum of accounts is past a level (`aims.py`).
"""
