"""A settled day, in plain sentences."""

from collections.abc import Iterator, Sequence

import pyarrow as pa

from fastclear.model.waterfall import UNCOVERED
from fastclear.plan.layers import LayerPlan
from fastclear.plan.parts import CCPPlan
from fastclear.questions.day.settlement import Row, Settlement, payment_kind
from fastclear.questions.day.words import MOST_NAMES, default_words
from fastclear.show.amounts import Unit
from fastclear.show.declared import rows_with
from fastclear.wording import counted, joined, quoted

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


def outcome(names: Sequence[str], totals: pa.Table, unit: Unit) -> str:
    """Who defaults and what that leaves unpaid, in one sentence for all arrangements."""
    rows = sorted(totals.to_pylist(), key=lambda row: row["unpaid"])
    least, most = rows[0], rows[-1]
    if not most["unpaid"]:
        return f"{default_words(names)}, and nothing is left unpaid."
    text = f"{default_words(names)}, leaving {unit.amount(most['unpaid'])} unpaid"
    if len(rows) == 1:
        borne = {
            "members bear": most["bilateral_loss"] + most["ccp_loss"],
            "CCPs' own capital meets": most["skin_in_the_game"],
            "nobody covers": most["uncovered"],
        }
        return f"{text}: {joined([f'{who} {unit.amount(x)}' for who, x in borne.items() if x])}."
    if unit.amount(least["unpaid"]) == unit.amount(most["unpaid"]):
        return f"{text} under every arrangement."
    smallest = unit.amount(least["unpaid"]) if least["unpaid"] else "nothing"
    return (
        f"{text} at most, under {quoted(most['arrangement'])}, and {smallest} at least, under "
        f"{quoted(least['arrangement'])}."
    )


def stories(day: Sequence[Settlement], tables: dict[str, pa.Table], unit: Unit) -> list[str]:
    """One paragraph for each arrangement, if anybody defaults."""
    return [" ".join(_story(settled, tables, unit)) for settled in day if settled.failed.any()]


def _story(settled: Settlement, tables: dict[str, pa.Table], unit: Unit) -> Iterator[str]:
    name = settled.arrangement.name
    defaulters = rows_with(tables["defaulters"], arrangement=name).to_pylist()
    if not (owed := sum(row["owed"] for row in defaulters)):
        yield f"Under {quoted(name)}, no defaulter owes anything, and nobody loses."
        return
    met = [
        f"{words} {unit.amount(used)}"
        for key, words in _RESOURCES.items()
        if (used := sum(row[key] for row in defaulters))
    ]
    left = f"{unit.amount(settled.unpaid) if settled.unpaid else 'nothing'} is unpaid"
    yield f"Under {quoted(name)}, defaulters owe {unit.amount(owed)}: {joined([*met, left])}."
    if later := [row["member"] for row in defaulters if row["round"]]:
        rounds = counted(defaulters[-1]["round"], "later round")
        yield f"That includes {joined(later, MOST_NAMES)}, brought down by losses in {rounds}."
    if bilateral := settled.bilateral_loss.sum():
        yield f"Bilateral counterparties lose {unit.amount(bilateral)}."
    ccps = [ccp.spec.name for ccp in settled.arrangement.ccps]
    losses = {c: own + settled.across_links([c])[0] for c, own in enumerate(settled.ccp_loss)}
    losing = sorted((c for c in losses if losses[c]), key=lambda c: -losses[c])
    for c in losing[:_MOST_CCPS]:
        yield f"{ccps[c]} loses {unit.amount(losses[c])}: {waterfall(settled, c, unit)}."
    if rest := [ccps[c] for c in losing[_MOST_CCPS:]]:
        yield f"There are smaller losses at {joined(rest, MOST_NAMES)}."
    yield from largest_loss(rows_with(tables["members"], arrangement=name).to_pylist(), unit)


def waterfall(settled: Settlement, c: int, unit: Unit) -> str:
    """Where CCP `c`'s loss falls, as a list of clauses."""
    ccp = settled.arrangement.ccps[c]
    fates = [(each.use, f"falls on {_payer(ccp, each.layer)}") for each in settled.layers[c]]
    fates += [
        (link["loss"], f"crosses the link to {link['ccp']}")
        for link in settled.links
        if link["partner"] == ccp.spec.name
    ]
    fates.append((settled.uncovered[c], f"stays {UNCOVERED}"))
    return joined([f"{unit.amount(amount)} {fate}" for amount, fate in fates if amount])


def _payer(ccp: CCPPlan, layer: LayerPlan) -> str:
    """A layer by the name that the user gave it, or else by who pays."""
    if ccp.spec.waterfall and ccp.spec.waterfall.layers:
        return quoted(layer.name)
    if layer.fund_multiple:
        return _PAYERS[payment_kind(layer)]
    return "haircuts of gains" if layer.gains_share else "its own capital"


def largest_loss(members: Sequence[Row], unit: Unit) -> Iterator[str]:
    """A sentence on the first of these members, if it loses anything."""
    if losers := [row for row in members if row["loss"]]:
        name = losers[0]["member"]
        loss = unit.amount(losers[0]["loss"])
        if len(losers) == 1:
            yield f"The only member to lose is {name}, with {loss}."
        else:
            yield f"Of the {len(losers):,} members that lose, {name} bears the most, {loss}."
