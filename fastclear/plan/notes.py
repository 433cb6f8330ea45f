"""What a plan's reader should be told, whichever question is then asked of it."""

from collections.abc import Iterator, Sequence

import numpy as np

from fastclear.errors import listing
from fastclear.model.margin import Margin
from fastclear.notes import Note, placed
from fastclear.plan.funds import covering, largest_losses
from fastclear.plan.parts import ArrangementPlan, CCPPlan
from fastclear.plan.sets import Indices
from fastclear.plan.ties import TIE
from fastclear.plan.values import ValueModel

# A book that nets to within this share of its gross size is taken as rounded, not as one-sided.
_ROUNDED = 1e-3


def plan_notes(
    arrangements: Sequence[ArrangementPlan], values: ValueModel, group: Indices
) -> list[str]:
    """Notes on margins, each once for all the places where it holds, and then on each CCP."""
    on_margins: dict[Note, list[str]] = {}
    on_ccps = []
    for arrangement in arrangements:
        for name, rule in _margin_rules(arrangement):
            for note in values.notes(rule):
                on_margins.setdefault(note, []).append(f"{name} in {arrangement.name}")
        for ccp in arrangement.ccps:
            found = [*_book_notes(ccp), *_fund_notes(ccp, values, group)]
            on_ccps += [placed(f"{ccp.spec.name} in {arrangement.name}", note) for note in found]
    gathered = (Note(x.code, f"For {listing(where, 3)}, {x}.") for x, where in on_margins.items())
    return [*gathered, *on_ccps]


def _margin_rules(arrangement: ArrangementPlan) -> Iterator[tuple[str, Margin]]:
    if arrangement.bilateral.count:
        yield "bilateral sets", arrangement.spec.margin
    for ccp in arrangement.spec.ccps:
        yield ccp.name, ccp.margin
    for link in arrangement.spec.links:
        yield "-".join(link.between), link.margin


def _book_notes(ccp: CCPPlan) -> Iterator[Note]:
    net, pnl = ccp.sets.net, ccp.sets.pnl
    if net is None:
        return
    lopsided = np.abs(net.sum(axis=0)) > _ROUNDED * abs(net).sum(axis=0)
    parts = [ccp.sets.risk.classes[k] for k in np.flatnonzero(lopsided)]
    if pnl is not None and np.abs(pnl.sum(axis=0)).sum() > _ROUNDED * np.abs(pnl).sum():
        parts.append("pnl")
    if parts:
        yield Note(
            "one-sided-book",
            f"the accounts do not net to zero in {listing(parts, 4)}. If some are missing, "
            "so are their risk and the gains that a haircut could take.",
        )


def _fund_notes(ccp: CCPPlan, values: ValueModel, group: Indices) -> Iterator[Note]:
    if (rules := ccp.spec.waterfall) is None:
        return
    below = ccp.is_member & (ccp.contribution < (rules.minimum_contribution or 0))
    if below.any():
        names = [values.risk.members[member] for member in np.flatnonzero(below)]
        yield Note(
            "below-minimum",
            f"the contributions given for {listing(names, 4)} are below minimum_contribution, "
            "and are used as they stand.",
        )
    if rules.cover == "emir":
        two = covering(largest_losses(rules, values, ccp.sets, ccp.accounts, group), 2)
        held = ccp.fund + sum(layer.ccp_capital for layer in ccp.layers if layer.prefunded)
        if held < two * (1 - TIE):
            yield Note(
                "short-of-cover-2",
                f"the fund and the CCP's prefunded capital, {held:,.6g}, fall {1 - held / two:.0%} "
                f"short of the two largest stressed losses, {two:,.6g}. EMIR's Article 43(2) asks "
                'that they cover both; cover = "emir" meets only Article 42(3).',
            )
