"""One member's answer from `compare`: its loss and capital, and what they rest on."""

from collections.abc import Iterator
from functools import partial
from typing import Any

from fastclear import wording
from fastclear.model.members import TRADING_DAYS
from fastclear.report.parts.any_table import table_grid
from fastclear.report.parts.blocks import Cell, Column, Grid, Paragraph, Section
from fastclear.report.parts.cells import MISSING, Row, names
from fastclear.report.parts.chapters import FOLDED_ROWS, Chapter, Folded, Part, Picture, Shelf
from fastclear.report.sections import compare
from fastclear.report.sections.comparison import rows_of, unit_of
from fastclear.show.result import Result
from fastclear.wording import level, number

TITLE = "One member's loss and capital"
NEEDS = ("member_summary",)
SAID_ELSEWHERE = compare.SAID_ELSEWHERE

_CAPTION = (
    "Each bar runs from the loss as given to the loss under one change. The scale is logarithmic."
)
_CHANCES = {
    "any_contribution": "losing any contribution",
    "whole_contribution": "losing all of it",
    "assessment": "an assessment",
}
_UNSEEN = "A chance of 0 means that no path got there, or that the waterfall has no such layer."
_ROUGH = "~ marks a figure whose standard error is over a fifth of it."


def sections(result: Result, most_rows: int) -> Iterator[Section]:
    rows = rows_of(result, "member_summary")
    varied = result.sensitivity.to_pylist()
    # The range comes first: it is far wider than any standard error in the table.
    reading = map(Paragraph, [*(_range(result, varied) if varied else ()), *_reading(result, rows)])
    yield Section("summary", "", [_summary(result, rows), *reading, compare.basis(result)])
    if varied:
        yield Section("sensitivity", "If the assumptions are wrong", [_sensitivity(result, varied)])
    yield from compare.closing(result)


def chapters(result: Result, shelf: Shelf) -> Iterator[Chapter]:
    from fastclear.report.charts.sensitivity import loss_by_assumption

    if varied := result.sensitivity.to_pylist():
        heading = shelf.left["sensitivity"].heading
        parts: list[Part] = [
            Picture(partial(loss_by_assumption, result, name, _loss_key(varied)), _CAPTION)
            for name in result.member_summary["arrangement"].to_pylist()
        ]
        whole = table_grid("sensitivity", result.sensitivity, FOLDED_ROWS)
        parts += [*shelf.take("sensitivity"), Folded("Show every figure, with its error", [whole])]
        yield Chapter("sensitivity", heading, parts)
    yield from compare.chapters(result, shelf)


def _period(result: Result) -> str:
    assert result.scenario is not None
    market = result.scenario.market
    if "horizon_days" not in market.model_fields_set:
        return "the horizon"
    return "a year" if market.horizon_days == TRADING_DAYS else wording.days(market.horizon_days)


def _cell(row: Row, key: str, scale: float = 1) -> Cell:
    if (value := row[key]) is None:
        return MISSING
    error = row.get(f"{key}_se") or 0
    # Any of these may be quoted alone, so each gets the digits that it takes to show its error.
    digits = 5 if error > abs(value) / 1e4 else 3
    return Cell(*wording.rough(scale * value * (abs(value) > error / 10), scale * error, digits))


def _summary(result: Result, rows: list[Row]) -> Grid:
    period, tail = _period(result), level(result.tail_confidence)
    lines: list[tuple[str, list[Cell]]] = []

    def line(label: str, key: str, scale: float = 1, source: Any = rows) -> None:
        cells = [_cell(row, key, scale) if row else MISSING for row in source]
        if any(cell != MISSING for cell in cells):
            lines.append((label, cells))

    line("contribution to the fund", "default_fund")
    line("initial margin", "initial_margin")
    if period != "a year":
        line(f"expected loss in {period}", "expected_loss")
    line("expected loss in a year", "yearly_loss")
    line("  in basis points of contribution", "contribution_bp")
    line("  in basis points of margin", "margin_bp")
    if len(rows) > 1:
        changes = [row for row in rows_of(result, "comparison") if row["member"] == result.member]
        verdicts = [Cell(row["verdict"]) for row in changes[1:]]
        lines.append((f"against {rows[0]['arrangement']}", [MISSING, *verdicts]))
    chances = [row for row in result.chances.to_pylist() if row["member"] == result.member]
    ccps = list(dict.fromkeys(row["ccp"] for row in chances))
    for ccp in ccps:
        here = {row["arrangement"]: row for row in chances if row["ccp"] == ccp}
        place = f" at {ccp}" * (len(ccps) > 1)
        lines.append((f"chance in {period}{place}, in %, of", [Cell("")] * len(rows)))
        for key, words in _CHANCES.items():
            line(f"  {words}", key, 100, [here.get(row["arrangement"]) for row in rows])
    line(f"{tail} loss in {period}", "loss_var")
    line(f"  mean of the worst {level(1 - result.tail_confidence)}", "loss_es")
    line("capital", "capital")
    line("  of which for the contribution", "fund_capital")
    heading = ", in ".join(filter(None, (result.member, unit_of(result))))
    columns = [Column(heading, [Cell(label) for label, _ in lines], False, True)]
    columns += [
        Column(row["arrangement"], [cells[n] for _, cells in lines]) for n, row in enumerate(rows)
    ]
    unseen = any(row[key] == 0 for row in chances for key in _CHANCES)
    return Grid(columns, footnotes=[_UNSEEN] * unseen)


def _reading(result: Result, rows: list[Row]) -> Iterator[str]:
    period, beyond = _period(result), level(1 - result.tail_confidence)
    rare = [row for row in rows if (row["any_contribution"] or 0) < 1 - result.tail_confidence]
    if any(row["loss_var"] == 0 and row["expected_loss"] for row in rare):
        yield (
            f"A {level(result.tail_confidence)} loss of 0 does not mean that there is no risk, but "
            f"that the chance of any loss in {period} is under {beyond}. Read the line below it."
        )
    if period != "a year":
        yield (
            f"The chances and the tail span {period}. For a year's, set horizon_days = "
            f"{TRADING_DAYS}, with annual_pd, volatility_days and each margin's period_days."
        )
    left = {row["arrangement"]: row for row in result.totals.to_pylist()}
    for name, row in left.items():
        if row["uncovered"] > 0.05 * row["expected_unpaid"]:
            place = f"In {name}, " * (len(left) > 1)
            yield (
                f"{place}{row['uncovered'] / row['expected_unpaid']:.0%} of what defaulters leave "
                "unpaid passes every layer, and is in nobody's loss here. Members could bear it, "
                "through haircuts to their gains or a tear-up."
            )


def _brief(row: Row, key: str, scale: float = 1) -> Cell:
    """Two digits, with no room for an error but a mark where it is large."""
    if (value := row[key]) is None:
        return MISSING
    error = row.get(f"{key}_se") or 0
    shown = float(f"{scale * value:.2g}") * (value > error / 10)
    return Cell("~" * (error > value / 5) + number(shown, 2))


def _loss_key(rows: list[Row]) -> str:
    return "expected_loss" if rows[0]["yearly_loss"] is None else "yearly_loss"


def _sensitivity(result: Result, rows: list[Row]) -> Grid:
    key = _loss_key(rows)
    shown = {
        key: ("yearly loss" if key == "yearly_loss" else "loss", 1),
        "contribution_bp": ("bp", 1),
        "any_contribution": ("any", 100),
        "whole_contribution": ("all", 100),
        "assessment": ("called", 100),
        "loss_var": (f"{level(result.tail_confidence)} loss", 1),
    }
    labels = [{"case": ": ".join(filter(None, (r["assumption"], r["setting"])))} for r in rows]
    columns = [names(labels, "case", "")]
    for name, (header, scale) in shown.items():
        if name == key or any(row[name] for row in rows):
            columns.append(Column(header, [_brief(row, name, scale) for row in rows]))
    groups = [row["arrangement"] for row in rows]
    rough = any(cell.text[0] == "~" for column in columns[1:] for cell in column.cells)
    meaning = (
        "bp is of the contribution. any, all and called are the chances in %. Given margins and "
        "contributions stay as they are. A report's full table, and --json, add errors and capital."
    )
    return Grid(columns, groups if len(set(groups)) > 1 else (), [meaning, *[_ROUGH] * rough])


def _range(result: Result, rows: list[Row]) -> Iterator[str]:
    key, arrangements = _loss_key(rows), list(dict.fromkeys(row["arrangement"] for row in rows))
    loss = "expected loss" + " in a year" * (key == "yearly_loss")
    for name in arrangements:
        _, *singly, together = (row for row in rows if row["arrangement"] == name)
        low, high = (pick(singly, key=lambda row: row[key]) for pick in (min, max))
        if high[key] > 0:
            low_text, high_text, all_text = (_brief(x, key).text for x in (low, high, together))
            opening = f"In {name}, changing" if len(arrangements) > 1 else "Changing"
            unit = f" {unit_of(result)}".rstrip()
            yield (
                f"{opening} one assumption at a time puts the {loss} anywhere from {low_text} "
                f"to {high_text}{unit}. With all at their worse ends it is {all_text}."
            )
