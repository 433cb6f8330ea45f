"""The answer and the tables of `fc.cost`."""

from collections import Counter
from collections.abc import Iterator
from functools import partial
from math import inf

from fastclear.report.parts.blocks import Block, Bullets, Cell, Column, Cut, Paragraph, Section
from fastclear.report.parts.cells import Row, amounts, names, plain
from fastclear.report.parts.chapters import Chapter, Picture, Shelf
from fastclear.report.sections.comparison import Change, grouped, rows_of, unit_of
from fastclear.report.sections.outline import whole_tables
from fastclear.report.sections.selection import (
    by_arrangement,
    change_columns,
    if_any,
    largest,
    table_section,
)
from fastclear.show.result import Result
from fastclear.wording import counted, joined, level, number, percent, quoted, some, with_error

TITLE, NEEDS = "What clearing costs", ("totals", "members")
_MOST_NAMED = 3
_RESOURCES = ("initial_margin", "default_fund", "capital")
_COMPONENTS = (
    *("bilateral_margin", "cleared_margin", "client_margin"),
    *("counterparty_capital", "trade_capital", "fund_capital"),
)


def sections(result: Result, most_rows: int) -> Iterator[Section]:
    """The answer, and then the tables."""
    costs = CostSections(result, most_rows)
    yield Section("summary", "", costs.answer())
    yield from costs
    yield from whole_tables(result, most_rows, but=costs.TABLES)


def chapters(result: Result, shelf: Shelf) -> Iterator[Chapter]:
    """The page opens with a chart of the totals."""
    from fastclear.report.charts.costs import margin_and_cost

    caption = "Collateral and capital that all members tie up, and what it costs them a year."
    chart = Picture(partial(margin_and_cost, result), caption)
    yield Chapter("cost", "Margin and cost", [chart, *shelf.take("totals")])


class CostSections:
    """In a table of members, an arrangement gets about a third of `most_rows`."""

    TABLES = ("totals", "members", "comparison")

    def __init__(self, result: Result, most_rows: int) -> None:
        self.result, self.unit = result, unit_of(result)
        self.many, self.chosen = most_rows // 3, result.details.get("member")
        self.totals = rows_of(result, "totals")
        self.baseline = self.totals[0]["arrangement"]
        against = {(r["arrangement"], r["member"]): r for r in rows_of(result, "comparison")}
        self.members = [
            row | against.get((row["arrangement"], row["member"]), {})
            for row in rows_of(result, "members")
        ]
        self.before = {r["member"]: r["cost"] for r in grouped(self.members)[self.baseline]}

    def answer(self) -> list[Block]:
        """Who pays less and who pays more under each arrangement, and why."""
        first, *later = self.totals
        name = quoted(self.baseline) + (", the baseline" if later else "")
        paid = with_error(first["cost"], None, self.unit)
        text = f"Under {name}, collateral and capital cost all members together {paid} a year."
        blocks: list[Block] = [*map(Paragraph, self._own_cost()), Paragraph(text)]
        for row in later:
            change, opening = self._total_change(row), f"Under {quoted(row['arrangement'])}, that"
            if change.verdict == "unchanged":
                blocks.append(Paragraph(f"{opening} cost is the same."))
            else:
                verb = "falls" if change.verdict == "gains" else "rises"
                blocks.append(Paragraph(f"{opening} cost {verb} by {_size(change, self.unit)}."))
            blocks.append(Bullets(list(self._who(row["arrangement"]))))
        if any(row.get("client_margin") for row in self.totals):
            blocks.append(Paragraph("Margin on clients' accounts is counted as their member's."))
        if basis := self.result.details.get("capital_basis"):
            blocks.append(Paragraph(" ".join(basis)))
        return blocks

    def _own_cost(self) -> Iterator[str]:
        for row in self.members:
            if row["member"] == self.chosen:
                paid, capital = (with_error(row[k], None, self.unit) for k in ("cost", "capital"))
                yield (
                    f"Under {quoted(row['arrangement'])}, the cost to {quoted(row['member'])} is "
                    f"{paid} a year. Its capital is {capital}, of which "
                    f"{with_error(row['fund_capital'], None)} is against default funds."
                )

    def _largest(self, rows: list[Row]) -> tuple[list[Row], str]:
        """The rows to show, and words for which they are."""

        def size(row: Row) -> float:
            amount = row["change" if "change" in row else "cost"]
            return inf if row["member"] == self.chosen else abs(amount)

        also = f"{self.chosen} and " if self.chosen else ""
        return largest(rows, size, self.many), f", {also}the largest"

    def _total_change(self, row: Row) -> Change:
        return Change(row["arrangement"], self.totals[0]["cost"], row["change"], None)

    def _change(self, row: Row) -> Change | None:
        name = row["member"]
        return Change(name, self.before[name], row["change"], None) if "change" in row else None

    def _who(self, arrangement: str) -> Iterator[str]:
        rows = sorted(grouped(self.members)[arrangement], key=lambda row: -abs(row["change"]))
        for cheaper, way in ((arrangement, "less"), (self.baseline, "more")):
            found = [row for row in rows if row["cheaper"] == cheaper]
            if not found:
                yield f"No member pays {way}."
                continue
            changes = filter(None, map(self._change, found[:_MOST_NAMED]))
            named = joined([f"{change.name} by {_size(change)}" for change in changes])
            most = "most of all " if len(found) > _MOST_NAMED else ""
            reasons = Counter(row["reason"] for row in found).most_common()
            why = "; ".join(f"{reason} for {counted(count, 'member')}" for reason, count in reasons)
            why = reasons[0][0] if len(reasons) == 1 else why
            who = f"{some(len(found), len(rows)).capitalize()} pay{'s' * (len(found) == 1)}"
            yield f"{who} {way}: {most}{named}. The reason is that {quoted(cheaper)} {why}."

    def __iter__(self) -> Iterator[Section]:
        return filter(None, [self._totals(), self._components(), self._members(), self._why()])

    def _totals(self) -> Section | None:
        rows = self.totals
        columns = [
            names(rows, "arrangement"),
            *if_any(rows, *_RESOURCES),
            amounts(rows, "cost", "cost a year"),
            *change_columns(rows, [None, *map(self._total_change, rows[1:])]),
        ]
        footnotes = []
        if rates := self.result.details.get("rates"):
            collateral, capital = (level(rates[f"cost_of_{k}"]) for k in ("collateral", "capital"))
            footnotes.append(f"Margin and funds cost {collateral} a year, and capital {capital}.")
        return table_section("totals", "Totals over all members", columns, (), footnotes)

    def _components(self) -> Section | None:
        present = [name for name in _COMPONENTS if name in self.totals[0]]
        columns = [names(self.totals, "arrangement"), *if_any(self.totals, *present)]
        footnote = "result.members and --json have these components for each member."
        if any(row.get("client_margin") for row in self.totals):
            footnote = f"Client margin is a part of cleared margin. {footnote}"
        return table_section(
            "components", "Margin and capital by component", columns, (), [footnote]
        )

    def _members(self) -> Section | None:
        rows, which = self._largest(self.members)
        columns = [
            names(rows, "member"),
            *if_any(rows, *_RESOURCES),
            amounts(rows, "cost", "cost a year"),
            *change_columns(rows, [self._change(row) for row in rows]),
        ]
        cut = Cut("members", len(rows), len(self.members), which)
        return table_section("members", "Cost by member", columns, by_arrangement(rows), cut=cut)

    def _why(self) -> Section | None:
        everyone = [row for row in self.members if "change" in row]
        rows, which = self._largest(everyone)
        sides = [
            {None: "a tie", self.baseline: "baseline"}.get(row["cheaper"], "this") for row in rows
        ]
        columns = [
            names(rows, "member"),
            amounts(rows, "netting_ratio"),
            amounts(rows, "break_even_ratio", "break-even ratio"),
            Column("cheaper", [Cell(side) for side in sides], numeric=False),
            Column("because it", [Cell(plain(row["reason"])) for row in rows], numeric=False),
        ]
        footnote = (
            "The netting ratio is the risk left after netting, over the baseline's. An arrangement "
            "is cheaper than the baseline when that is below the break-even ratio."
        )
        cut = Cut("comparison", len(rows), len(everyone), which)
        heading = "Which is cheaper, and why"
        return table_section("comparison", heading, columns, by_arrangement(rows), [footnote], cut)


def _size(change: Change, unit: str = "") -> str:
    share = "" if change.share is None else f" ({percent(abs(change.share))})"
    return f"{number(change.size)} {unit}".rstrip() + share
