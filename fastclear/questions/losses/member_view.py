"""One member's answer from `compare`: its loss and capital, and what they rest on.

No other member is named. In a scenario from a disclosure, the others are made up.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from fastclear.model.members import TRADING_DAYS
from fastclear.questions.losses import view
from fastclear.questions.losses.changes import Changes
from fastclear.questions.losses.sentences import advice, method
from fastclear.questions.losses.verdicts import SURE
from fastclear.show.amounts import chance
from fastclear.show.declared import rows_with
from fastclear.show.document import Block, Bullets, Chart, Document, Section, Table
from fastclear.show.result import Result
from fastclear.wording import joined, level, quoted, rough_percent

# Below this share of what is unpaid, what is uncovered would hardly change a member's figures.
_MUCH_UNCOVERED = 0.05
# Totals this close, relatively, differ by rounding alone.
_TIE = 1e-9


def document(result: Result) -> Document:
    result = view.only(result, result.member)
    changes = Changes(result)
    has_choice = changes.alternatives and not result.member_summary["total_cost"].null_count
    opening = _choice(changes) if has_choice else _loss(changes)
    tips = list(advice(result))
    if changes.period != "a year":
        tips.append(f"For a year's chances and tail, set horizon_days = {TRADING_DAYS}.")
    return Document(
        title="What does this member pay, and what could it lose?",
        answer=[" ".join([opening, *_range(changes)]), _costs(changes)],
        details=list(_risks(changes)),
        sections=_sections(changes),
        method=list(method(result)),
        assumptions=view.inputs(result.scenario, result.member),
        advice=tips,
        notes=view.notes(result),
    )


def _loss_column(changes: Changes) -> tuple[str, str]:
    """A year's loss where the scenario says how long its period is, and the words for it."""
    if changes.result.member_summary["yearly_loss"].null_count:
        return "expected_loss", f"expected loss in {changes.period}"
    return "yearly_loss", "expected loss in a year"


def _var(result: Result) -> tuple[str, str]:
    return "loss_var", f"{level(result.tail_confidence)} VaR"


def _loss(changes: Changes) -> str:
    result = changes.result
    key, words = _loss_column(changes)
    row = result.member_summary.to_pylist()[0]
    who = quoted(result.member)
    if ccps := rows_with(result.chances, arrangement=changes.baseline)["ccp"].to_pylist():
        who += f", a member of {joined(ccps, 3)},"
    under = f" under {quoted(changes.baseline)}" if changes.alternatives else ""
    return f"For {who} the {words}{under} is {changes.unit.amount(row[key], row[f'{key}_se'])}."


def _choice(changes: Changes) -> str:
    """The baseline's yearly total against that of the cheapest other arrangement."""
    first, *later = changes.result.member_summary.to_pylist()
    best = min(later, key=lambda row: row["total_cost"])
    change = best["total_cost"] - first["total_cost"]
    # However the two errors are correlated, that of their difference is at most their sum.
    error = best["total_cost_se"] + first["total_cost_se"]
    outcome = "costs about the same"
    if abs(change) > SURE * error + _TIE * first["total_cost"]:
        outcome = f"{'saves' if change < 0 else 'adds'} {changes.unit.amount(abs(change))} a year"
    other = quoted(best["arrangement"]) + (", the cheapest alternative," if later[1:] else "")
    return (
        f"In funding, capital and expected loss, {quoted(changes.result.member)} pays "
        f"{changes.unit.amount(first['total_cost'])} a year under {quoted(changes.baseline)}, and "
        f"moving to {other} {outcome}. {_verdict(changes, best['arrangement'])}"
    )


def _verdict(changes: Changes, name: str) -> str:
    (change,) = changes.of_members(name)
    words = {"gains": "lower", "loses": "higher", "unchanged": "the same"}
    outcome = words.get(change.verdict or "", "too close to call")
    if change.share and change.verdict in ("gains", "loses"):
        outcome = f"{rough_percent(abs(change.share), None)} {outcome}"
    basis = ", counting its share of uncovered losses" if change.if_shared else ""
    return f"Its expected loss there is {outcome}{basis}."


def _costs(changes: Changes) -> Table:
    assert changes.result.scenario is not None
    rates = changes.result.scenario.cost
    return Table(
        "member_summary",
        unless_zero=["added_uncovered"],
        columns=[
            *("arrangement", ("funding_cost", "funding a year"), "capital_cost"),
            *(_loss_column(changes), "added_uncovered", "total_cost"),
        ],
        footnotes=[
            f"Margin and contributions cost {level(rates.cost_of_collateral)} a year to fund, and "
            f"capital {level(rates.cost_of_capital)}."
        ],
    )


def _range(changes: Changes) -> Iterator[str]:
    """It is far wider than any standard error, so it stands beside the answer."""
    key, _ = _loss_column(changes)
    summary = changes.result.member_summary.to_pylist()
    name = max(summary, key=lambda row: row[key])["arrangement"]
    rows = rows_with(changes.result.sensitivity, arrangement=name)
    if len(rows) < 3:
        return
    _, *singly, together = (float(f"{loss:.2g}") for loss in rows[key].to_pylist())
    if max(singly) > 0:
        low, high, worst = map(changes.unit.amount, (min(singly), max(singly), together))
        which = f"the expected loss under {quoted(name)}" if changes.alternatives else "it"
        yield (
            f"Changing one assumption at a time puts {which} anywhere from {low} to {high}; with "
            f"all at their worse ends it is {worst}."
        )


def _risks(changes: Changes) -> Iterator[Block]:
    result = changes.result
    yield Table(
        "member_summary",
        "Margin, tail loss and capital",
        ["arrangement", "initial_margin", "default_fund", "capital", _var(result), "loss_es"],
        unless_zero=["default_fund"],
    )
    unseen = "A chance of 0 means that no path got there, or that the waterfall has no such layer."
    columns = ["ccp", "any_contribution", "whole_contribution", "assessment"]
    footnotes = [unseen] if any(0 in result.chances[x].to_pylist() for x in columns[1:]) else []
    yield replace(view.chances(changes), columns=columns, by=["arrangement"], footnotes=footnotes)
    yield Bullets(
        [
            f"Under {quoted(name)}, {chance(row['uncovered'] / row['expected_unpaid'])} of what "
            "defaulters leave unpaid passes every layer, and is in no expected loss. Members "
            "could bear it, through haircuts to their gains or a tear-up."
            for name, row in changes.totals.items()
            if row["uncovered"] > _MUCH_UNCOVERED * row["expected_unpaid"]
        ]
    )


def _sections(changes: Changes) -> Iterator[Section]:
    from fastclear.questions.losses.charts import loss_by_assumption

    result = changes.result
    caption = (
        "Each bar runs from the loss as given to the loss under one change. The scale is "
        "logarithmic."
    )
    loss = _loss_column(changes)
    names = dict.fromkeys(result.sensitivity["arrangement"].to_pylist())
    charts = [Chart(partial(loss_by_assumption, result, name, *loss), caption) for name in names]
    columns = "assumption", "setting", loss, "contribution_bp", "any_contribution", _var(result)
    table = Table(
        "sensitivity",
        columns=columns,
        by=["arrangement"],
        most=len(result.sensitivity),
        footnotes=["Given margins and contributions stay as they are."],
    )
    yield Section("If the assumptions are wrong", [*charts, table])
    yield Section("Large losses", [*_risks(changes), view.tail_footnote(changes)])
    yield Section("Default waterfalls", list(view.waterfalls(changes)))
