"""A CCP's waterfall as a table of layers: the one place that gives their order and sizes."""

import math
from typing import NamedTuple

from fastclear.model.waterfall import PRO_RATA, Waterfall


class LayerPlan(NamedTuple):
    """One row of the table. What passes a CCP's last row is uncovered."""

    name: str
    ccp_capital: float
    fund_multiple: float  # of the survivors' stakes; infinite for sharing pro rata
    gains_share: float
    prefunded: bool

    def holds(self, stakes: float, gains: float = 0.0) -> float:
        """What it can absorb, given the sums of the survivors' stakes and gains."""
        from_fund = self.fund_multiple * stakes if stakes > 0 else 0.0
        return self.ccp_capital + from_fund + self.gains_share * gains

    def size(self, fund: float) -> float | None:
        """What it holds before any default, or None if it has no limit or depends on gains."""
        return None if self.gains_share or math.isinf(self.fund_multiple) else self.holds(fund)


class Depth(NamedTuple):
    """What lies above a layer, leaving out gains: capital, and a multiple of survivors' stakes."""

    ccp_capital: float
    fund_multiple: float


def layer_table(waterfall: Waterfall | None) -> tuple[LayerPlan, ...]:
    """Without a waterfall there is one layer, in which survivors share any loss."""
    if waterfall is None:
        return (LayerPlan(PRO_RATA, 0.0, math.inf, 0.0, prefunded=False),)
    rows = []
    paid_in = True
    for layer in waterfall._every_layer():
        # Gains are never paid in beforehand, even where no fund comes before them.
        if layer.gains_share and not layer.fund_multiple:
            paid_in = False
        prefunded = paid_in if layer.prefunded is None else layer.prefunded
        parts = layer.ccp_capital, layer.fund_multiple, layer.gains_share
        rows.append(LayerPlan(layer.name, *parts, prefunded))
        if layer.fund_multiple:
            paid_in = False
    return tuple(rows)
