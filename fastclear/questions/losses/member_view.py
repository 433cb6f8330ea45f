"""One member's answer from `compare`: its loss and capital, and what they rest on.

No other member is named. In a scenario from a disclosure, the others are made up.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from fastclear.model.members import TRADING_DAYS
from fastclear.questions.losses import view
from fastclear.questions.losses.changes import Changes
from fastclear.questions.losses.method import advice, method
from fastclear.show.amounts import chance
from fastclear.show.declared import grouped, rows_with
from fastclear.show.document import Block, Bullets, Chart, Document, Section, Table
from fastclear.show.result import Result
from fastclear.wording import joined, level, quoted

# Below this share of what is unpaid, what is uncovered would hardly change a member's figures.
_MUCH_UNCOVERED = 0.05
_VERDICTS = {
    "gains": ", a gain",
    "loses": ", which leaves it worse off",
    "undecided": ", and whether it gains is undecided",
    "unchanged": ", as before",
}


def document(result: Result) -> Document:
    result = view.only(result, result.member)
    changes = Changes(result)
    loss = _loss_column(changes)
    summary = Table(
        "member_summary",
        columns=["arrangement", "default_fund", loss, "contribution_bp", _var(result), "capital"],
        unless_zero=["default_fund"],
    )
    tips = list(advice(changes))
    if changes.period != "a year":
        tips.append(
            f"For a year's chances and tail, set horizon_days = {TRADING_DAYS}, with annual_pd, "
            "volatility_days and each margin's period_days."
        )
    return Document(
        title="What could this member lose, and what capital does it need?",
        answer=[" ".join([*_losses(changes), *_range(changes)]), summary],
        details=[*_risks(changes), _sensitivity(changes, "contribution_bp")],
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


def _losses(changes: Changes) -> Iterator[str]:
    result = changes.result
    key, words = _loss_column(changes)
    verdicts = result.comparison["verdict"].to_pylist()
    for row, verdict in zip(result.member_summary.to_pylist(), verdicts, strict=True):
        name = row["arrangement"]
        loss = changes.unit.amount(row[key], row[f"{key}_se"])
        if name != changes.baseline:
            yield f"Under {quoted(name)} it is {loss}{_VERDICTS[verdict]}."
            continue
        ccps = rows_with(result.chances, arrangement=name)["ccp"].to_pylist()
        who = quoted(result.member)
        if ccps:
            who += f", a member of {joined(ccps, 3)},"
        under = f" under {quoted(name)}" if changes.alternatives else ""
        yield f"For {who} the {words}{under} is {loss}."


def _range(changes: Changes) -> Iterator[str]:
    """It is far wider than any standard error, so it stands beside the answer."""
    key, _ = _loss_column(changes)
    rows = rows_with(changes.result.sensitivity, arrangement=changes.baseline)
    if len(rows) < 3:
        return
    _, *singly, together = (float(f"{loss:.2g}") for loss in rows[key].to_pylist())
    if max(singly) > 0:
        low, high, worst = map(changes.unit.amount, (min(singly), max(singly), together))
        which = f"the loss under {quoted(changes.baseline)}" if changes.alternatives else "it"
        yield (
            f"Changing one assumption at a time puts {which} anywhere from {low} to {high}; with "
            f"all at their worse ends it is {worst}."
        )


def _risks(changes: Changes) -> Iterator[Block]:
    result = changes.result
    yield Table(
        "member_summary",
        "Margin, tail loss and capital",
        ["arrangement", "initial_margin", "margin_bp", "loss_es", "fund_capital"],
        footnotes=[view.tail_footnote(changes)],
    )
    own = result.chances
    unseen = "A chance of 0 means that no path got there, or that the waterfall has no such layer."
    columns = ["ccp", "any_contribution", "whole_contribution", "assessment"]
    chances = replace(view.chances(changes), columns=columns, by=["arrangement"])
    is_unseen = any(0 in own[name].to_pylist() for name in columns[1:])
    yield chances.of(own, unseen) if is_unseen else chances
    yield Bullets(
        [
            f"Under {quoted(name)}, {chance(row['uncovered'] / row['expected_unpaid'])} of what "
            "defaulters leave unpaid passes every layer, and is in nobody's loss here. Members "
            "could bear it, through haircuts to their gains or a tear-up."
            for name, row in changes.totals.items()
            if row["uncovered"] > _MUCH_UNCOVERED * row["expected_unpaid"]
        ]
    )


def _sensitivity(changes: Changes, *columns: str | tuple[str, str]) -> Table:
    return Table(
        "sensitivity",
        "If the assumptions are wrong",
        ["assumption", "setting", _loss_column(changes), *columns],
        by=["arrangement"],
        most=len(changes.result.sensitivity),
        footnotes=["Given margins and contributions stay as they are."],
    )


def _sections(changes: Changes) -> Iterator[Section]:
    from fastclear.questions.losses.charts import loss_by_assumption

    result = changes.result
    caption = (
        "Each bar runs from the loss as given to the loss under one change. The scale is "
        "logarithmic."
    )
    charts = [
        Chart(partial(loss_by_assumption, result, name, *_loss_column(changes)), caption)
        for name in grouped(result.sensitivity.to_pylist())
    ]
    table = _sensitivity(changes, "any_contribution", "assessment", _var(result), "capital")
    yield Section(table.heading, [*charts, replace(table, heading="")])
    yield Section("Large losses", list(_risks(changes)))
    yield Section("Default waterfalls", list(view.waterfalls(changes)))
