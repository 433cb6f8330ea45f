"""How the results of `sweep` and `break_even` are shown."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fastclear.estimate import Estimate
from fastclear.notes import codes_of
from fastclear.questions.losses.verdicts import SURE
from fastclear.questions.vary.designs import Designs
from fastclear.questions.vary.points import Points, evenly_spaced, key_words, short_names, worded
from fastclear.show.assumptions import assumptions, is_generated, period
from fastclear.show.catalogue import Kind, column, entry_of
from fastclear.show.declared import build_table
from fastclear.show.document import Block, Chart, Document, Section, Table
from fastclear.show.result import Result, unit_of
from fastclear.wording import counted, joined, label, quoted, rough_percent

_SCREEN_ROWS = 24
_LOSSES = ("expected_unpaid", "uncovered", "expected_loss")
_COUNTS = ("members_gaining", "members_losing", "members_undecided")
_BY_MEMBER = ("member", "expected_loss", "cost", "change", "initial_margin", "verdict")
# A change this far under an amount is none, if its error is as far under as the second.
_ROUNDING, _UNSEEN = 1e-9, 1e-4


def of_sweep(result: Result) -> Document:
    points = Points(result)
    answer = [_baseline(result, points), *(_against(points, name) for name in points.alternatives)]
    designs = Designs(result)
    frontier: list[Block] = [designs.sentence(), designs.table()] if designs.is_choice else []
    method = [f"{counted(result.points, 'point')}.", _varied(result), _method(result)]
    if points.alternatives and is_generated(result.scenario):
        method.append("Positions are a random network's: who loses can change with its seed.")
    keys = list(points.keys.items())
    names = [each for each in result.sweep.schema if entry_of(each).kind is Kind.NAME]
    leading = len(keys) + sum(each.name != "arrangement" for each in names)
    stacked = Table("sweep", "At each point", by=["arrangement"], most=_SCREEN_ROWS, keys=leading)
    # Rows by member only bury the answer, unless they are few.
    is_shown = result.table != "members" or len(result.sweep) <= _SCREEN_ROWS
    if result.table == "members":
        stacked = replace(stacked, columns=[*keys, *_BY_MEMBER])
        if points.alternatives and points.is_constant(points.baseline, "cost", *_LOSSES):
            changing = pc.not_equal(result.sweep["arrangement"], points.baseline)
            stacked = stacked.of(result.sweep.filter(changing))
    codes = zip(result.notes, codes_of(result.notes), strict=True)
    chart = "For a chart: --report FILE."
    return Document(
        title=f"How does the answer move with {joined(list(map(key_words, result.keys)))}?",
        answer=[" ".join(answer), _totals(result, points)],
        details=[*frontier, stacked] if is_shown else frontier,
        sections=_sweep_sections(result, frontier, stacked),
        method=method,
        assumptions=assumptions(result.scenario, defaults=result.method != "cost"),
        advice=[f"For all {len(result.sweep):,} rows: --out DIR or result.sweep. {chart}"],
        date=_dates(points),
        # No VaR is shown, so its blanks need no reason.
        notes=[note for note, code in codes if code != "tails:inexact"],
    )


def _dates(points: Points) -> str:
    """The span of a sweep over the book's date, or "" for any other."""
    keys = [key for key in points.keys if key.endswith("as_of")]
    dates = sorted(str(row[key]) for row in points.rows[points.baseline] for key in keys)
    return " to ".join(dict.fromkeys(dates[:1] + dates[-1:]))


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


def _varied(result: Result) -> str:
    return f"Varied: {', '.join(result.keys)}."


def _method(result: Result) -> str:
    if result.method == "cost":
        return "Costs come from closed forms."
    if "seed" not in result.details:
        return "Figures come from closed forms and quadrature. Any ± is a numerical error."
    how = "Figures that have no exact form were sampled"
    if result.method == "simulate":
        paths = result.details.get("paths")
        how = f"Each point had a run of {paths:,} paths" if paths else "Each point had a run"
    return f"{how}, with seed {result.seed}. ± is one standard error."


def _baseline(result: Result, points: Points) -> str:
    what = f"the expected unpaid loss in {period(result.scenario)}"
    if points.lead == "cost":
        what = "the yearly cost of collateral and capital"
    under = quoted(points.baseline) + (", the baseline" if points.alternatives else "")
    value, error = points.along(points.baseline, points.lead)
    if np.isnan(value).all():
        return f"Under {under}, {what} has no exact form."
    low, high = int(np.nanargmin(value)), int(np.nanargmax(value))
    least, most = (unit_of(result).amount(value[n], error[n]) for n in (low, high))
    if points.is_constant(points.baseline, points.lead):
        return f"Under {under}, {what} is constant, at {most}."
    if low == high:
        return f"Under {under}, {what} is {most} at {points.at(low)}."
    ends = f"{least} ({points.at(low)}) to {most} ({points.at(high)})"
    return f"Under {under}, {what} runs from {ends}."


def _change(points: Points, name: str) -> Estimate:
    """The change from the baseline at each point, as a share of it; NaN where that is zero."""
    before = points.along(points.baseline, points.lead)
    change = points.along(name, points.lead) - before
    return change * (1 / np.where(before.value > 0, before.value, np.nan))


def _against(points: Points, name: str) -> str:
    """How one arrangement stands against the baseline, over the points."""
    before = points.along(points.baseline, points.lead)
    change, error = points.along(name, points.lead) - before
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
        shares = np.abs(_change(points, name).value[words == word])
        where = "every point" if len(shares) == len(words) else counted(len(shares), "point")
        if word in ("lower", "higher") and not np.isnan(shares).any():
            ends = dict.fromkeys(rough_percent(x, None) for x in (shares.min(), shares.max()))
            where += f" (by {' to '.join(ends)})"
        parts.append(f"{word} at {where}")
    sentences = [f"Under {quoted(name)} it is {joined(parts)}."]
    turns = [n for n in range(1, len(words)) if set(words[n - 1 : n + 1]) == {"lower", "higher"}]
    if len(turns) == 1 and len(points.keys) == 1:
        between = f"{points.at(turns[0] - 1)} and {points.at(turns[0])}"
        sentences.append(f"The lead changes between {between}.")
    return " ".join([*sentences, *_members(points, name)])


def _members(points: Points, name: str) -> Iterator[str]:
    losing = points.along(name, "members_losing").value
    undecided = points.along(name, "members_undecided").value
    if not (losing + undecided).any():
        yield "No member loses at any of these points."
    for counts, verb in ((losing, "lose"), (undecided, "are undecided")):
        if not (counts > 0).any():
            continue
        most = int(np.nanargmax(counts))
        span = f"{np.nanmin(counts):,.0f} to {counts[most]:,.0f}, most at {points.at(most)}"
        if np.nanmin(counts) == counts[most]:
            where = "each point where it is known" if np.isnan(counts).any() else "every point"
            span = f"{counts[most]:,.0f} at {where}"
        yield f"Members that {verb}: {span}."


def _leaves_uncovered(row: dict[str, Any]) -> bool:
    return bool((row["uncovered"] or 0) > _UNSEEN * (row["expected_unpaid"] or 0))


def _totals(result: Result, points: Points) -> Table:
    """Evenly spaced points, if there is no room for all. What is constant stands once."""
    amounts = ["cost"] if points.lead == "cost" else list(_LOSSES)
    everywhere = result.summary.to_pylist()
    if "uncovered" in amounts and not any(map(_leaves_uncovered, everywhere)):
        amounts.remove("uncovered")
    constant = [
        name
        for name in points.rows
        if all(points.is_constant(each, *amounts, *_COUNTS) for each in (name, points.baseline))
    ]
    room = (_SCREEN_ROWS - len(constant)) // max(len(points.rows) - len(constant), 1)
    chosen = evenly_spaced(result.points, max(2, room))
    rows: list[dict[str, Any]] = []
    for name, each in points.rows.items():
        shown = [each[n] | {key: worded(each[n][key]) for key in points.keys} for n in chosen]
        if name == points.baseline:
            shown = [row | dict.fromkeys(_COUNTS) for row in shown]
        else:
            shares = _change(points, name).value[chosen]
            shown = [row | {"share": x} for row, x in zip(shown, shares, strict=True)]
        if name in constant:
            shown = [shown[0] | dict.fromkeys(points.keys, "any")]
        rows += shown
    keys = [column(key, key, Kind.LABEL, short) for key, short in points.keys.items()]
    keys = [key.with_type(pa.string()) for key in keys]
    share = column("share", f"the change in {points.lead}", Kind.SHARE_CHANGE, "its change")
    schema = pa.schema([*keys, *list(result.summary.schema)[len(keys) :], share])
    footnotes = []
    if len(chosen) < result.points:
        footnotes.append(f"{len(chosen)} of {result.points:,} points, evenly spaced.")
    return Table(
        "summary",
        columns=[*points.keys, amounts[0], "share", *amounts[1:], *_COUNTS],
        by=["arrangement"],
        most=_SCREEN_ROWS,
        unless_zero=_COUNTS,
        footnotes=footnotes,
        data=build_table(schema, rows),
    )


def of_break_even(result: Result) -> Document:
    first, second = result.between
    value = "value", joined(list(short_names(result.keys).values()))
    columns = (value, ("first", first), ("second", second), "difference")
    curve = Table("curve", "Values tried", columns, most=_SCREEN_ROWS)
    ties = (value, "lower_before", "lower_after", ("level", label(result.measure)))
    return Document(
        title=f"When do {quoted(first)} and {quoted(second)} break even?",
        answer=[result.summary, Table("ties", columns=ties, keys=0)],
        details=[curve],
        sections=_break_even_sections(result, curve),
        method=[_varied(result), _method(result)],
        assumptions=assumptions(result.scenario, defaults=result.method != "cost"),
    )


def _break_even_sections(result: Result, curve: Table) -> Iterator[Section]:
    from fastclear.questions.vary.charts import break_even_curves

    chart = Chart(partial(break_even_curves, result), "A dashed line marks each tie.")
    yield Section(curve.heading, [chart, replace(curve, heading="")])
