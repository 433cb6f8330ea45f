"""How a result of `fc.sweep` is shown: all members together first, then the table asked for."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import pairwise

from fastclear.report.parts.any_table import short_names
from fastclear.report.parts.blocks import Block, Bullets, Cell, Column, Cut, Paragraph, Section
from fastclear.report.parts.cells import Row, names, plain, rough_amounts, whole_numbers
from fastclear.report.parts.chapters import FOLDED_ROWS, Chapter, Folded, Picture, Shelf
from fastclear.report.sections.comparison import (
    Change,
    difference,
    grouped,
    is_generated,
    more_uncovered,
    period_of,
    rows_of,
    unit_of,
    unless_uncovered,
)
from fastclear.report.sections.outline import whole_tables
from fastclear.report.sections.selection import BLANK, by_arrangement, per_cent, table_section
from fastclear.show.result import Result
from fastclear.wording import counted, joined, quoted, rough, rough_percent

TITLE, NEEDS = "How the answer moves", ("summary",)
_COUNTS = {
    "members_gaining": "members gain",
    "members_losing": "lose",
    "members_undecided": "undecided",
}
_BY_MEMBER = ("expected_loss", "change", "loss_if_survives", "initial_margin")
_CAPTION = "Totals over all members at each point. Any bands reach two standard errors each way."


def sections(result: Result, most_rows: int) -> Iterator[Section | None]:
    points = Points(result)
    yield Section("summary", "", list(points.answer()))
    yield points.table(most_rows)
    yield Section("footer", "", [Paragraph(_method(result))])
    # Rows by member only bury the answer, unless they are few or there is room for all.
    if result.details.get("table") != "members" or len(result.sweep) <= most_rows // 4:
        yield from whole_tables(result, most_rows, but=["summary"])
    else:
        more = f"For all {len(result.sweep):,} rows by member: --out DIR, --json, or result.sweep."
        yield Section("access", "", [Paragraph(f"{more} For a chart: --report FILE.")])


def chapters(result: Result, shelf: Shelf) -> Iterator[Chapter]:
    from fastclear.report.charts.sweep import sweep_totals

    chart = Picture(partial(sweep_totals, result), _CAPTION)
    yield Chapter("points", "All members together", [chart, *shelf.take("points")])
    shelf.take("sweep")
    tables = whole_tables(result, FOLDED_ROWS, but=["summary"])
    if {"member", "expected_loss"} <= set(result.sweep.column_names):
        tables = filter(None, [_by_member(result)])
    for section in tables:
        label = f"Show the {len(result.sweep):,} rows"
        yield Chapter("sweep", "At each point", [Folded(label, section.blocks)])


def _by_member(result: Result) -> Section | None:
    """The columns that fit across a page. The export has the others."""
    rows = [row for each in grouped(rows_of(result, "sweep")).values() for row in each]
    cut, rows = Cut("sweep", min(len(rows), FOLDED_ROWS), len(rows)), rows[:FOLDED_ROWS]
    columns = [
        names(rows, key, short) for key, short in short_names(result.details["keys"]).items()
    ]
    columns += [names(rows, "member"), *(rough_amounts(rows, key) for key in _BY_MEMBER)]
    if "verdict" in result.sweep.column_names:
        columns.append(names(rows, "verdict"))
    return table_section("sweep", "", columns, by_arrangement(rows), cut=cut)


def _method(result: Result) -> str:
    details = result.details
    how = [f"{counted(details['points'], 'point')}, by the method {details['method']}"]
    how += [f"{counted(details['paths'], 'path')} each"] if details.get("paths") else []
    how += [f"seed {details['seed']}"] if "seed" in details else []
    return f"{', '.join(how)}."


class Points:
    """`rows` has each arrangement's rows of `summary`, a row for each point in the same order.

    `measures` names the columns that it leads with, and what each means.
    """

    def __init__(self, result: Result) -> None:
        self.result, self.keys = result, short_names(result.details["keys"])
        self.rows = grouped(rows_of(result, "summary"))
        self.baseline, *self.alternatives = self.rows
        self.period = period_of(result)
        self.measures = {
            "expected_unpaid": "what defaulters leave unpaid",
            "expected_loss": "members' own loss",
        }
        if result.details.get("measure") == "cost":
            self.measures = {"cost": "the yearly cost of collateral and capital"}
        self.measure = list(self.measures)[-1]

    def answer(self) -> Iterator[Block]:
        yield Paragraph(" ".join(self._baseline()))
        for name in self.alternatives:
            yield Paragraph(" ".join(self._against(name)))
            if points := list(self._members(name)):
                yield Bullets(points)
        if self.alternatives and is_generated(self.result):
            yield Paragraph("Positions are a random network's: who loses can change with its seed.")

    def changes(self, name: str, column: str) -> list[Change]:
        """The change from the baseline at each point."""
        found = []
        for before, row in zip(self.rows[self.baseline], self.rows[name], strict=True):
            amount, error = difference(before, row, column)
            if column == self.measure and row.get("change") is not None:
                amount, error = row["change"], row.get("change_se")
            change = Change(self._at(row), before.get(column), amount, error)
            if column == "expected_loss":
                more = more_uncovered(before, row)
                change = unless_uncovered(change, more, row.get("uncovered_se") or 0.0)
            found.append(change)
        return found

    def _at(self, row: Row) -> str:
        return ", ".join(f"{short} = {plain(row[key])}" for key, short in self.keys.items())

    def _baseline(self) -> Iterator[str]:
        column, meaning = next(iter(self.measures.items()))
        rows = [row for row in self.rows[self.baseline] if row.get(column) is not None]
        name = quoted(self.baseline) + (", the baseline" if self.alternatives else "")
        if not rows:
            yield f"Under {name}, {meaning} has no exact form."
            return
        ends = [pick(rows, key=lambda row: row[column]) for pick in (min, max)]
        low, high = (
            " ± ".join(filter(None, rough(r[column], r.get(f"{column}_se")))) for r in ends
        )
        if column != "cost":
            meaning = f"what defaulters are expected to leave unpaid in {self.period}"
        high = f"{high} {unit_of(self.result)}".rstrip()
        if ends[0][column] == ends[1][column]:
            yield f"Under {name}, {meaning} is {high} at every point."
        else:
            first, last = map(self._at, ends)
            yield f"Under {name}, {meaning} runs from {low} ({first}) to {high} ({last})."

    def _against(self, name: str) -> Iterator[str]:
        (first, meaning), *others = self.measures.items()
        changes = self.changes(name, first)
        yield f"Under {quoted(name)}, {meaning} {_course(changes)}."
        for column, meaning in others:
            own = self.changes(name, column)
            if [c.verdict for c in own] != [c.verdict for c in changes]:
                yield f"{meaning.capitalize()} {_course(own)}."
        turns = [
            (a, b) for a, b in pairwise(changes) if {a.verdict, b.verdict} == {"gains", "loses"}
        ]
        if len(turns) == 1 and len(self.keys) == 1:
            yield f"The lead changes between {turns[0][0].name} and {turns[0][1].name}."

    def _members(self, name: str) -> Iterator[str]:
        rows = [row for row in self.rows[name] if row.get("members_losing") is not None]
        if not rows:
            return
        for column, verb in (("members_losing", "lose"), ("members_undecided", "are undecided")):
            counts = [row.get(column) or 0 for row in rows]
            if most := max(counts):
                span = f"{min(counts):,} to {most:,}, most at {self._at(rows[counts.index(most)])}"
                span = span if min(counts) < most else f"{most:,} at every point"
                yield f"Members that {verb}: {span}."
        clear = [row for row in rows if not (row["members_losing"] or row.get("members_undecided"))]
        hollow = any(change.doubt == "uncovered" for change in self.changes(name, self.measure))
        if len(clear) == len(self.rows[name]) and not hollow:
            yield "No member loses at any of these points."

    def table(self, most_rows: int) -> Section | None:
        """Evenly spaced points, with the first and the last, if there is no room for all."""
        count, room = len(self.rows[self.baseline]), max(2, most_rows // len(self.rows))
        kept = sorted({round(n * (count - 1) / (room - 1)) for n in range(room)})
        rows = [each[n] for each in self.rows.values() for n in kept]
        shares = [BLANK] * len(kept)
        for name in self.alternatives:
            changes = self.changes(name, self.measure)
            shares += [per_cent(changes[n], roughly=True) for n in kept]
        headers = {
            "expected_unpaid": f"expected unpaid in {self.period}",
            "uncovered": "uncovered",
            "expected_loss": "borne by members",
            "cost": "cost a year",
        }
        shown = [k for k in headers if k in self.measures or (k == "uncovered" and _any(rows, k))]
        columns = [
            Column(short, [Cell(plain(row[key])) for row in rows], key=True)
            for key, short in self.keys.items()
        ]
        columns += [rough_amounts(rows, key, headers[key]) for key in shown]
        columns.append(Column("its change (%)", shares))
        for key, header in _COUNTS.items():
            if _any(rows[len(kept) :], key):
                cells = [BLANK] * len(kept) + [*whole_numbers(rows[len(kept) :], key).cells]
                columns.append(Column(header, cells))
        footnotes = [f'"{short}" is {key}.' for key, short in self.keys.items() if short != key]
        cut = Cut("summary", len(rows), count * len(self.rows), ", evenly spaced")
        heading = "All members together"
        return table_section("points", heading, columns, by_arrangement(rows), footnotes, cut)


def _any(rows: Sequence[Row], column: str) -> bool:
    return any(row.get(column) for row in rows)


def _course(changes: Sequence[Change]) -> str:
    """How an amount stands against the baseline over the points, as the end of a clause."""
    words = {
        "gains": "lower",
        "loses": "higher",
        "unchanged": "the same",
        "noise": "undecided",
        "uncovered": "lower only because the loss falls on no member",
        "unknown": "without an exact form",
    }
    parts = []
    for kind, word in words.items():
        if not (found := [c for c in changes if (c.doubt or c.verdict) == kind]):
            continue
        where = "every point" if len(found) == len(changes) else counted(len(found), "point")
        shares = sorted(abs(c.share) for c in found if c.share is not None)
        size = ""
        if kind in ("gains", "loses") and len(shares) == len(found):
            ends = dict.fromkeys(rough_percent(share, None) for share in (shares[0], shares[-1]))
            size = f" (by {' to '.join(ends)})"
        parts.append(f"{word} at {where}{size}")
    return f"is {joined(parts)}"
