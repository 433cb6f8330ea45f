"""Whose money each layer of a settled day used: the CCP's, or the survivors' and in what way."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from fastclear.plan.layers import LayerPlan
from fastclear.plan.plan import ArrangementPlan, CCPPlan
from fastclear.plan.sets import Floats
from fastclear.questions.day.settlement import Debts, Settlement
from fastclear.results.stress import PAYMENTS
from fastclear.wording import quoted

_PRO_RATA, _FROM_FUND, _ASSESSED, _WITHHELD = (payment.name for payment in PAYMENTS)
_IN_WORDS = {
    _PRO_RATA: "the survivors, pro rata",
    _FROM_FUND: "the survivors' fund",
    _ASSESSED: "assessments",
}


class Share(NamedTuple):
    """One layer of one CCP, taken apart."""

    layer: LayerPlan
    available: float | None  # None where it has no limit
    use: float
    from_stakes: Floats  # [member]
    from_gains: Floats  # [member]


def shares(plan: ArrangementPlan, c: int, debts: Debts, settled: Settlement) -> Iterator[Share]:
    """Divide the use of each of CCP `c`'s layers among its parts, pro rata to what each holds."""
    ccp, survives = plan.ccps[c], ~settled.failed
    stakes, gains = ccp.stake * survives, ccp.accounts.gains(debts.cleared[c]) * survives
    for layer in ccp.layers:
        holds, use = layer.holds(stakes.sum(), gains.sum()), settled.use[layer.name][c]
        if math.isinf(layer.fund_multiple):
            yield Share(layer, None, use, stakes * (use and use / stakes.sum()), 0 * gains)
        else:
            of_stakes, of_gains = (
                x * use / (holds or 1) for x in (layer.fund_multiple, layer.gains_share)
            )
            yield Share(layer, holds, use, stakes * of_stakes, gains * of_gains)


def payments(layers: Iterable[Share], members: int) -> dict[str, Floats]:
    """What each member pays in these layers, under each column of `PAYMENTS`."""
    paid = {payment.name: np.zeros(members) for payment in PAYMENTS}
    for share in layers:
        paid[_payment(share.layer)] += share.from_stakes
        paid[_WITHHELD] += share.from_gains
    return paid


def _payment(layer: LayerPlan) -> str:
    """The kind of payment that a layer's `fund_multiple` asks for."""
    if math.isinf(layer.fund_multiple):
        return _PRO_RATA
    return _FROM_FUND if layer.prefunded else _ASSESSED


def payer_words(ccp: CCPPlan, layer: LayerPlan) -> str:
    """A layer in a sentence: by the name that the user gave it, or else by who pays."""
    if ccp.spec.waterfall and ccp.spec.waterfall.layers:
        return quoted(layer.name)
    if layer.fund_multiple:
        return _IN_WORDS[_payment(layer)]
    return "haircuts of gains" if layer.gains_share else "its own capital"
