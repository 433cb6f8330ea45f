"""A settled case in plain sentences, and the phrases that other sentences share with it."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from fastclear.model.days import are_dates
from fastclear.model.waterfall import UNCOVERED
from fastclear.plan.parts import CCPPlan
from fastclear.questions.day.settlement import ROUNDING, LayerUse, Settlement
from fastclear.show.amounts import Unit
from fastclear.wording import counted, joined, number, quoted

MOST_NAMES = 5
_MOST_CCPS = 3
_PAYERS = {
    "pro_rata": "the survivors, pro rata",
    "survivor_fund": "the survivors' fund",
    "assessments": "assessments",
}
_RESOURCES = {
    "margin_used": "margin meets",
    "contribution_used": "own fund contributions meet",
    "recovered": "recoveries meet",
}


def multiple_words(multiple: float) -> str:
    """Three digits, or as many as it takes to tell the multiple from 1."""
    if abs(multiple - 1) <= ROUNDING:
        return "1"
    return number(multiple, next(n for n in range(3, 12) if float(f"{multiple:.{n}g}") != 1))


def market_words(deviations: float) -> str:
    """The market factor's move, as a clause."""
    if not deviations:
        return "the market factor does not move"
    way = "falls" if deviations < 0 else "rises"
    return f"the market factor {way} by {abs(deviations):.3g} standard deviations"


def default_words(names: Sequence[str]) -> str:
    """Who defaults first, as a clause."""
    return f"{joined(names, MOST_NAMES) or 'Nobody'} {'defaults' if len(names) < 2 else 'default'}"


def shock_words(label: str) -> str:
    """A row of a history or of a table of shocks: a date as it is, and a name in quotes."""
    return label if are_dates([label]) else quoted(label)


def range_words(amounts: Mapping[str, float], unit: Unit) -> str:
    """The arrangements' amounts: the one that they share, or from the largest to the smallest."""
    ranked = sorted(amounts, key=amounts.__getitem__)
    least, most = (unit.amount(amounts[name]) for name in (ranked[0], ranked[-1]))
    if least == most:
        return f"{most} under every arrangement" if len(ranked) > 1 else most
    return f"between {most} under {quoted(ranked[-1])} and {least} under {quoted(ranked[0])}"


def told(opening: list[str], names: list[str], day: Sequence[Settlement]) -> dict[str, list[str]]:
    """A day's `summary` and `brief`, after the `opening`. `names` are the first defaulters."""
    unpaid = {settled.arrangement.name: settled.unpaid for settled in day}
    who = default_words(names)
    outcome = f"{who}, and nothing is left unpaid."
    if any(unpaid.values()):
        spreads = any(settled.contagion_round.any() for settled in day)
        later = " with any defaults that follow," if spreads else ""
        amounts = range_words(unpaid, Unit(day[0].plan.scenario.unit))
        outcome = f"{who}, and{later} the amount left unpaid is {amounts}."
    stories = [story(settled) for settled in day if settled.failed.any()]
    return {"summary": [" ".join([*opening, f"{who}."]), *stories], "brief": [*opening, outcome]}


def story(settled: Settlement) -> str:
    """A paragraph on what the defaulters owe, how that is met, and who bears the rest."""
    return " ".join(_sentences(settled, Unit(settled.plan.scenario.unit)))


def _sentences(settled: Settlement, unit: Unit) -> Iterator[str]:
    under = f"Under {quoted(settled.arrangement.name)},"
    members = settled.plan.members
    debts = {key: x.sum() for key, x in settled.debts_by("member", len(members)).items()}
    if not debts["owed"]:
        yield f"{under} no defaulter owes anything, and nobody loses."
        return
    met = [f"{words} {unit.amount(debts[key])}" for key, words in _RESOURCES.items() if debts[key]]
    left = f"{unit.amount(settled.unpaid) if settled.unpaid else 'nothing'} is unpaid"
    yield f"{under} defaulters owe {unit.amount(debts['owed'])}: {joined([*met, left])}."
    rounds = settled.contagion_round
    if later := [members[m] for m in np.argsort(rounds, kind="stable") if rounds[m]]:
        last = counted(rounds.max(), "later round")
        yield f"That includes {joined(later, MOST_NAMES)}, brought down by losses in {last}."
    if bilateral := settled.bilateral_loss.sum():
        yield f"Bilateral counterparties lose {unit.amount(bilateral)}."
    ccps = [ccp.spec.name for ccp in settled.arrangement.ccps]
    losses = {c: own + settled.across_links([c])[0] for c, own in enumerate(settled.unpaid_at_ccp)}
    losing = sorted((c for c in losses if losses[c]), key=lambda c: -losses[c])
    for c in losing[:_MOST_CCPS]:
        yield f"{ccps[c]} loses {unit.amount(losses[c])}: {_waterfall(settled, c, unit)}."
    if rest := [ccps[c] for c in losing[_MOST_CCPS:]]:
        yield f"There are smaller losses at {joined(rest, MOST_NAMES)}."
    if loss := settled.loss.max():
        yield f"Of the members, {members[settled.loss.argmax()]} loses most: {unit.amount(loss)}."


def _waterfall(settled: Settlement, c: int, unit: Unit) -> str:
    """Where CCP `c`'s loss falls, as a list of clauses."""
    ccp = settled.arrangement.ccps[c]
    fates = [(each.use, f"falls on {_payer(ccp, each)}") for each in settled.layers[c]]
    fates += [
        (link["loss"], f"crosses the link to {link['ccp']}")
        for link in settled.links
        if link["partner"] == ccp.spec.name
    ]
    fates.append((settled.uncovered[c], f"stays {UNCOVERED}"))
    return joined([f"{unit.amount(amount)} {fate}" for amount, fate in fates if amount])


def _payer(ccp: CCPPlan, used: LayerUse) -> str:
    """A layer by the name that the user gave it, or else by who pays."""
    if ccp.spec.waterfall and ccp.spec.waterfall.layers:
        return quoted(used.layer.name)
    if used.layer.fund_multiple:
        return _PAYERS[used.kind]
    return "haircuts of gains" if used.layer.gains_share else "its own capital"
