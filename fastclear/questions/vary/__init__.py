"""How an answer moves with a parameter: `sweep` and `break_even`."""
