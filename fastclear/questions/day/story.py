"""The tables of one day, in plain sentences."""

from collections.abc import Iterator, Sequence
from typing import Any

import pyarrow as pa

from fastclear.model.days import are_dates
from fastclear.model.waterfall import UNCOVERED
from fastclear.plan.plan import ArrangementPlan, CCPPlan, Plan
from fastclear.plan.sets import Indices
from fastclear.questions.day.payers import payer_words
from fastclear.show.declared import rows_with
from fastclear.wording import joined, quoted, with_error

Row = dict[str, Any]
MOST_NAMES, _MOST_CCPS = 5, 3


def amount(value: float, unit: str = "") -> str:
    """A figure that has no standard error."""
    return with_error(value, None, unit)


def market_words(deviations: float) -> str:
    """The market factor's move, as a clause."""
    if not deviations:
        return "the market factor does not move"
    way = "falls" if deviations < 0 else "rises"
    return f"the market factor {way} by {abs(deviations):.3g} standard deviations"


def group_words(plan: Plan, members: Indices, order: Sequence[str]) -> list[str]:
    """The groups of these members, in the `order` of the scenario's own groups."""
    names = {plan.group_names[group] for group in plan.group[members]}
    return [name for name in order if name in names]


def default_words(names: Sequence[str]) -> str:
    """Who defaults first, as a sentence."""
    return f"{joined(names, MOST_NAMES) or 'Nobody'} default{'s' if len(names) < 2 else ''}."


def shock_words(label: str) -> str:
    """A row of a history or of a table of shocks: a date as it is, and a name in quotes."""
    return label if are_dates([label]) else quoted(label)


def outcome_words(names: Sequence[str], totals: pa.Table, unit: str) -> str:
    """Who defaults and what that leaves unpaid, in one sentence for all arrangements."""
    rows = sorted(totals.to_pylist(), key=lambda row: row["unpaid"])
    least, most, who = rows[0], rows[-1], default_words(names).removesuffix(".")
    if not most["unpaid"]:
        return f"{who}, and nothing is left unpaid."
    text = f"{who}, leaving {amount(most['unpaid'], unit)} unpaid"
    if len(rows) == 1:
        borne = {
            "members bear": most["bilateral_loss"] + most["ccp_loss"],
            "CCPs' own capital meets": most["skin_in_the_game"],
            "nobody covers": most["uncovered"],
        }
        return f"{text}: {joined([f'{words} {amount(x)}' for words, x in borne.items() if x])}."
    if amount(least["unpaid"]) == amount(most["unpaid"]):
        return f"{text} under every arrangement."
    smallest = amount(least["unpaid"]) if least["unpaid"] else "nothing"
    return (
        f"{text} at most, under {quoted(most['arrangement'])}, and {smallest} at least, under "
        f"{quoted(least['arrangement'])}."
    )


def arrangement_stories(plan: Plan, tables: dict[str, pa.Table]) -> Iterator[str]:
    """One paragraph for each arrangement, if anybody defaults."""
    if tables["defaulters"].num_rows:
        for arrangement, total in zip(plan.arrangements, tables["totals"].to_pylist(), strict=True):
            yield " ".join(_sentences(arrangement, tables, total, plan.scenario.unit))


def _sentences(
    plan: ArrangementPlan, tables: dict[str, pa.Table], total: Row, unit: str
) -> Iterator[str]:
    def rows(name: str) -> list[Row]:
        return rows_with(tables[name], arrangement=total["arrangement"]).to_pylist()

    defaulters, opening = rows("defaulters"), f'Under "{total["arrangement"]}"'
    owed = sum(row["owed"] for row in defaulters)
    if not owed:
        yield f"{opening}, no defaulter owes anything, and nobody loses."
        return
    left = amount(total["unpaid"]) if total["unpaid"] else "nothing"
    met = [
        f"{words} {amount(used)}"
        for words, key in (
            ("margin meets", "margin_used"),
            ("own fund contributions meet", "contribution_used"),
            ("recoveries meet", "recovered"),
        )
        if (used := sum(row[key] for row in defaulters))
    ]
    fates = joined([*met, f"{left} is unpaid"])
    yield f"{opening}, defaulters owe {amount(owed, unit)}: {fates}."
    if later := [row["member"] for row in defaulters if row["round"]]:
        rounds = defaulters[-1]["round"]
        yield (
            f"That includes {joined(later, MOST_NAMES)}, brought down by losses in {rounds} later "
            f"round{'s' * (rounds > 1)}."
        )
    if total["bilateral_loss"]:
        yield f"Bilateral counterparties lose {amount(total['bilateral_loss'])}."
    losing = [row for row in rows("ccps") if row["unpaid"] or row["from_links"]]
    losing.sort(key=lambda row: -row["unpaid"] - row["from_links"])
    layers, links = rows("layers"), rows("links")
    ccps = {ccp.spec.name: ccp for ccp in plan.ccps}
    yield from (_ccp_sentence(ccps[row["ccp"]], row, layers, links) for row in losing[:_MOST_CCPS])
    if rest := [row["ccp"] for row in losing[_MOST_CCPS:]]:
        yield f"There are smaller losses at {joined(rest, MOST_NAMES)}."
    if losers := [row for row in rows("members") if row["loss"]]:
        name, loss = losers[0]["member"], amount(losers[0]["loss"])
        if len(losers) == 1:
            yield f"The only member to lose is {name}, with {loss}."
        else:
            yield f"Of the {len(losers):,} members that lose, {name} bears the most, {loss}."


def _ccp_sentence(plan: CCPPlan, ccp: Row, layers: list[Row], links: list[Row]) -> str:
    use = {row["layer"]: row["use"] for row in layers if row["ccp"] == ccp["ccp"] and row["use"]}
    payers = {layer.name: payer_words(plan, layer) for layer in plan.layers}
    fates = [f"{amount(use[name])} falls on {payers[name]}" for name in payers if name in use]
    fates += [
        f"{amount(link['loss'])} crosses the link to {link['ccp']}"
        for link in links
        if link["partner"] == ccp["ccp"] and link["loss"]
    ]
    if UNCOVERED in use:
        fates.append(f"{amount(use[UNCOVERED])} stays uncovered")
    sources = [
        f"{amount(ccp[key])} {words}"
        for key, words in (("unpaid", "on its defaulters"), ("from_links", "across links"))
        if ccp[key]
    ]
    return f"{ccp['ccp']} loses {joined(sources)}: {joined(fates)}."
