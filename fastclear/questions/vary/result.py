"""The tables of `sweep` and `break_even`, and what they say."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import pyarrow as pa

from fastclear.notes import codes_of
from fastclear.questions.losses.verdicts import SURE
from fastclear.questions.vary.frontier import LOSS
from fastclear.questions.vary.points import (
    Points,
    Row,
    along,
    evenly_spaced,
    key_words,
    short_names,
)
from fastclear.show.assumptions import assumptions, is_generated, period
from fastclear.show.catalogue import Kind, column, entry_of, estimate
from fastclear.show.declared import Declared
from fastclear.show.document import Block, Chart, Document, Section, Table
from fastclear.show.result import Result, unit_of
from fastclear.wording import counted, joined, label, quoted, rough_percent

_SCREEN_ROWS = 24
_COUNTS = ("members_gaining", "members_losing", "members_undecided")
_BY_MEMBER = ("member", "expected_loss", "cost", "change", "initial_margin", "verdict")
# A change this far under an amount is none, if its error is as far under as the second.
_ROUNDING, _UNSEEN = 1e-9, 1e-4


class SweepResult(Result):
    """What `sweep` returns. Both tables start with a column for each key."""

    points: int
    keys: list[str]
    held_equal: list[str]

    sweep = Declared("point and row of the method's table, whose columns it has")
    summary = Declared(
        "point and arrangement",
        "arrangement",
        estimate("expected_unpaid"),
        estimate("expected_loss", "the part that members bear", heading="borne by members"),
        estimate("uncovered"),
        estimate("loss_if_survives", "the sum over members of their loss if they survive"),
        column("initial_margin", "margin that all members post"),
        column("default_fund", "all default funds"),
        column("cost", "yearly cost of members' collateral and capital, and CCPs' own capital"),
        estimate("change", "expected_loss, or that method's cost, less the first arrangement's"),
        column("members_gaining", "members whose verdict is gains", Kind.COUNT),
        column("members_losing", "members whose verdict is loses", Kind.COUNT),
        column("members_undecided", "members whose verdict is undecided", Kind.COUNT, "undecided"),
        column("largest_gain", "the largest fall among those that gain, as a share", Kind.SHARE),
        column("largest_loss", "the largest rise among those that lose, as a share", Kind.SHARE),
        estimate(
            "loss_beyond_capital",
            "expected_unpaid less what CCPs' own capital meets: expected_loss + uncovered",
            heading="loss beyond CCPs' capital",
        ),
        column(
            "on_frontier",
            "whether no alternative is surely better in cost or loss_beyond_capital, and no worse "
            "in the other; null where either is unknown",
            Kind.FLAG,
        ),
    )

    def document(self) -> Document:
        points = Points(self)
        answer = [
            _baseline(self, points),
            *(_against(points, name) for name in points.alternatives),
        ]
        frontier = _frontier(self, points)
        method = [f"{counted(self.points, 'point')}.", *_method(self)]
        if points.alternatives and is_generated(self.scenario):
            method.append("Positions are a random network's: who loses can change with its seed.")
        names = [each.name for each in self.sweep.schema if entry_of(each).kind is Kind.NAME]
        keys = len({*self.keys, *names} - {"arrangement"})
        columns = [*self.keys, *_BY_MEMBER] if self.table == "members" else []
        stacked = Table(
            "sweep", "At each point", columns, ["arrangement"], most=_SCREEN_ROWS, keys=keys
        )
        # Rows by member only bury the answer, unless they are few.
        is_shown = self.table != "members" or len(self.sweep) <= _SCREEN_ROWS
        dates = [self.summary[key].to_pylist() for key in self.keys if key.endswith("as_of")]
        span = sorted(set(map(str, dates[0]))) if dates else []
        codes = zip(self.notes, codes_of(self.notes), strict=True)
        return Document(
            title=f"How does the answer move with {joined(list(map(key_words, self.keys)))}?",
            answer=[" ".join(answer), _totals(self, points)],
            details=[*frontier, stacked] if is_shown else frontier,
            sections=_sweep_sections(self, frontier, stacked),
            method=method,
            assumptions=assumptions(self.scenario, defaults=self.method != "cost"),
            advice=[f"For all {len(self.sweep):,} rows, and charts: --report, --out or --json."],
            date=" to ".join(span and evenly_spaced(span, 2)),
            # No VaR is shown, so its blanks need no reason.
            notes=[note for note, code in codes if code != "tails:inexact"],
        )


class BreakEvenResult(Result):
    """What `break_even` returns. If the key takes whole numbers, so do the columns `value`."""

    summary: str
    value: float | None

    ties = Declared(
        "tie",
        estimate("value", "where the lead changes; if whole, the first value past it", Kind.NUMBER),
        column("lower_before", "the arrangement with less just below value", Kind.TEXT),
        column("lower_after", "the arrangement with less just above value", Kind.TEXT),
        column("level", "the first arrangement's measure at value"),
    )
    curve = Declared(
        "value scanned, and tie",
        column("value", "a value of the parameter", Kind.NUMBER),
        column("first", "the first arrangement's measure"),
        column("second", "the second arrangement's measure"),
        estimate("difference", "second less first", Kind.CHANGE),
    )

    def document(self) -> Document:
        first, second = self.between
        value = "value", joined(list(short_names(self.keys).values()))
        columns = (value, ("first", first), ("second", second), "difference")
        curve = Table("curve", "Values tried", columns, most=_SCREEN_ROWS)
        ties = (value, "lower_before", "lower_after", ("level", label(self.measure)))
        return Document(
            title=f"When do {quoted(first)} and {quoted(second)} break even?",
            answer=[self.summary, Table("ties", columns=ties, keys=0)],
            details=[curve],
            sections=_break_even_sections(self, curve),
            method=list(_method(self)),
            assumptions=assumptions(self.scenario, defaults=self.method != "cost"),
        )


def _sweep_sections(result: Result, frontier: list[Block], stacked: Table) -> Iterator[Section]:
    from fastclear.questions.vary.charts import design_frontier, sweep_totals

    caption = "Totals over all members. Any bands reach two standard errors each way."
    yield Section("All members together", [Chart(partial(sweep_totals, result), caption)])
    if frontier:
        caption = (
            "Lower and further left is better. Cost includes CCPs' own capital. A design is beaten "
            "only where the bars, of three standard errors each way, leave no doubt."
        )
        chart = Chart(partial(design_frontier, result), caption)
        yield Section("Which design is best for its cost?", [chart, *frontier])
    yield Section(stacked.heading, [replace(stacked, heading="")])


def _method(result: Result) -> Iterator[str]:
    yield f"Varied: {', '.join(result.keys)}."
    if "seed" in result.details:
        paths = f", on {result.paths:,} paths at each point" if "paths" in result.details else ""
        which = "Figures" if result.method == "simulate" else "Figures that have no exact form"
        yield f"{which} were sampled with seed {result.seed}{paths}. ± is one standard error."
    else:
        yield "Figures come from closed forms and quadrature. Any ± is a numerical error."


def _baseline(result: Result, points: Points) -> str:
    what = f"the expected unpaid loss in {period(result.scenario)}"
    if points.lead == "cost":
        what = "the yearly cost of collateral and capital"
    under = quoted(points.baseline) + (", the baseline" if points.alternatives else "")
    rows = points.rows[points.baseline]
    value, error = along(rows, points.lead)
    if np.isnan(value).all():
        return f"Under {under}, {what} has no exact form."
    low, high = int(np.nanargmin(value)), int(np.nanargmax(value))
    least, most = (unit_of(result).amount(value[n], error[n]) for n in (low, high))
    if least == most:
        where = " where it has an exact form" if np.isnan(value).any() else ""
        return f"Under {under}, {what} is {most}{where}."
    ends = f"{least} ({points.at(rows[low])}) to {most} ({points.at(rows[high])})"
    return f"Under {under}, {what} runs from {ends}."


def _shares(points: Points, name: str) -> np.ndarray:
    """The change from the baseline at each point, as a share of it; NaN where that is zero."""
    before, after = (along(points.rows[x], points.lead).value for x in (points.baseline, name))
    return after / np.where(before > 0, before, np.nan) - 1


def _against(points: Points, name: str) -> str:
    """How one arrangement stands against the baseline, over the points."""
    rows = points.rows[name]
    before = along(points.rows[points.baseline], points.lead)
    change, error = along(rows, points.lead) - before
    is_same = (np.abs(change) <= _ROUNDING * before.value) & (error <= _UNSEEN * before.value)
    cases = {
        "without an exact form": np.isnan(change),
        "the same": is_same,
        "lower": change < -SURE * error,
        "higher": change > SURE * error,
    }
    words = np.select(list(cases.values()), list(cases), "too close to call")
    parts = []
    for word in dict.fromkeys(words.tolist()):
        shares = np.abs(_shares(points, name)[words == word])
        where = "every point" if len(shares) == len(words) else counted(len(shares), "point")
        if word in ("lower", "higher") and not np.isnan(shares).any():
            ends = dict.fromkeys(rough_percent(x, None) for x in (shares.min(), shares.max()))
            where += f" (by {' to '.join(ends)})"
        parts.append(f"{word} at {where}")
    # A total that falls can hide members whose own figure rises.
    most = max(row["members_losing"] or 0 for row in rows)
    losing = f", with up to {counted(most, 'member')} losing" if most else ""
    return f"Under {quoted(name)} it is {joined(parts)}{losing}."


def _as_table(result: Result, points: Points, rows: list[Row]) -> pa.Table:
    """Rows of `summary` whose keys are in words, with any `world` and `share`."""
    labels = points.keys | {"world": "assumptions"}
    keys = [
        column(key, key, Kind.LABEL, name).with_type(pa.string()) for key, name in labels.items()
    ]
    share = column("share", f"the change in {points.lead}", Kind.SHARE_CHANGE, "its change")
    figures = result.summary.drop_columns(result.keys).schema
    return pa.Table.from_pylist(rows, pa.schema([*keys, *figures, share]))


def _totals(result: Result, points: Points) -> Table:
    """Evenly spaced rows of each arrangement, if there is no room for all."""
    amounts = ["cost"] if points.lead == "cost" else ["expected_unpaid", "expected_loss"]
    uncovered, unpaid = (result.summary[x].to_numpy() for x in ("uncovered", "expected_unpaid"))
    if (uncovered > _UNSEEN * unpaid).any():
        amounts.insert(1, "uncovered")
    columns = [amounts[0], "share", *amounts[1:], *_COUNTS]
    room = max(_SCREEN_ROWS // len(points.rows), 2)
    shown: list[Row] = []
    footnotes = []
    for name, rows in points.rows.items():
        if name == points.baseline:
            rows = [row | dict.fromkeys(["share", *_COUNTS]) for row in rows]
        else:
            shares = pa.array(_shares(points, name), from_pandas=True).to_pylist()
            rows = [row | {"share": share} for row, share in zip(rows, shares, strict=True)]
        rows = list(points.folded(rows, columns))
        shown += evenly_spaced(rows, room)
        if len(rows) > room:
            footnotes = [f"Up to {room} of {result.points:,} points, evenly spaced."]
    return Table(
        "summary",
        columns=[*points.keys, *columns],
        by=["arrangement"],
        most=_SCREEN_ROWS,
        unless_zero=_COUNTS,
        footnotes=footnotes,
        data=_as_table(result, points, shown),
    )


def _frontier(result: Result, points: Points) -> list[Block]:
    """A sentence and a table, if the sweep varies a design and has two to choose from."""
    by_world = points.designs() if points.design_keys else {}
    designs = [design for each in by_world.values() for design in each]
    if len(designs) == len(by_world):
        return []
    best = [design for design in designs if design["on_frontier"]]
    known = " whose loss is known" if result.summary[LOSS].null_count else ""
    rivals = " under the same assumptions" if len(by_world) > 1 else ""
    sentence = (
        f"Of {len(designs):,} designs{known}, the frontier has {len(best):,}, which no other"
        f"{rivals} surely beats on both yearly cost and loss beyond CCPs' own capital."
    )
    footnote = (
        f"The loss is expected in {period(result.scenario)}: members bear it, or it is uncovered."
    )
    table = Table(
        "summary",
        "On the frontier",
        ["arrangement", *points.design_keys, "cost", LOSS, "uncovered"],
        by=["world"],
        unless_zero=["uncovered"],
        keys=1 + len(points.design_keys),
        footnotes=[footnote],
        data=_as_table(result, points, best),
    )
    return [sentence, table]


def _break_even_sections(result: Result, curve: Table) -> Iterator[Section]:
    from fastclear.questions.vary.charts import break_even_curves

    chart = Chart(partial(break_even_curves, result), "A dashed line marks each tie.")
    yield Section(curve.heading, [chart, replace(curve, heading="")])
