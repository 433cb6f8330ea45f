"""What a plan's reader should be told, whichever question is then asked of it."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from fastclear.errors import listing
from fastclear.notes import Note, placed
from fastclear.plan.funds import covering

if TYPE_CHECKING:
    from fastclear.plan.plan import ArrangementPlan, CCPPlan, Plan

# A book that nets to within this share of its gross size is taken as rounded, not as one-sided.
_ROUNDED = 1e-3


def plan_notes(plan: "Plan") -> list[str]:
    notes = []
    places: dict[str, list[str]] = {}
    for arrangement in plan.arrangements:
        for place, text in _margin_notes(plan, arrangement):
            places.setdefault(text, []).append(place)
        for ccp in arrangement.ccps:
            place = f"{ccp.spec.name} in {arrangement.name}"
            notes += [placed(place, text) for text in _ccp_notes(plan, ccp)]
    margins = (
        Note(getattr(text, "code", "margin"), f"For {listing(where, 3)}, {text}.")
        for text, where in places.items()
    )
    return [*margins, *notes]


def why_no_fund(plan: "Plan") -> str:
    """Why a rule for the fund's size can call for nothing."""
    cases = "stress_confidence" if plan.history is None else "every day of the history"
    return f"margin already covers {cases}"


def _margin_notes(plan: "Plan", arrangement: "ArrangementPlan") -> Iterator[tuple[str, str]]:
    holders = [("bilateral sets", arrangement.spec.margin)] * bool(arrangement.bilateral.count)
    holders += [(ccp.spec.name, ccp.spec.margin) for ccp in arrangement.ccps]
    holders += [("-".join(link.spec.between), link.spec.margin) for link in arrangement.links]
    for name, rule in holders:
        yield from ((f"{name} in {arrangement.name}", text) for text in plan.values.notes(rule))


def _ccp_notes(plan: "Plan", ccp: "CCPPlan") -> Iterator[str]:
    sets, rules = ccp.sets, ccp.spec.waterfall
    if sets.net is not None:
        lopsided = np.abs(sets.net.sum(axis=0)) > _ROUNDED * abs(sets.net).sum(axis=0)
        parts = [plan.scenario.market.class_names[k] for k in np.flatnonzero(lopsided)]
        if sets.pnl is not None:
            left = np.abs(sets.pnl.sum(axis=0)).sum()
            parts += ["pnl"] * bool(left > _ROUNDED * np.abs(sets.pnl).sum())
        if parts:
            yield Note(
                "one-sided-book",
                f"the accounts do not net to zero in {listing(parts, 4)}. If some are missing, "
                "so are their risk and the gains that a haircut could take.",
            )
    if rules is None:
        return
    if rules.minimum_contribution:
        below = np.flatnonzero(ccp.is_member & (ccp.contribution < rules.minimum_contribution))
        if len(below):
            yield Note(
                "below-minimum",
                f"the contributions given for {listing((plan.members[i] for i in below), 4)} are "
                "below minimum_contribution, and are used as they stand.",
            )
    if rules.cover == "emir":
        two = covering(plan.largest_losses(ccp.accounts, sets, rules), 2)
        held = ccp.fund + sum(layer.ccp_capital for layer in ccp.layers if layer.prefunded)
        if held < two * (1 - 1e-9):
            yield Note(
                "short-of-cover-2",
                f"the fund and the CCP's prefunded capital, {held:,.6g}, fall {1 - held / two:.0%} "
                f"short of the two largest stressed losses, {two:,.6g}. EMIR's Article 43(2) asks "
                'that they cover both; cover = "emir" meets only Article 42(3).',
            )
