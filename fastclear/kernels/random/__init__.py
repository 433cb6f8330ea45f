"""Seeded draws: the generator, its variates, the copula, days and defaults."""
