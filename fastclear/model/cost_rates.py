"""Rates and risk weights that turn margin and exposure into cost."""

from fastclear.model.spec import Spec


class CostRates(Spec):
    """The `[cost]` table."""
