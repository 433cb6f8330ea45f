"""The tables of a simulated or exact run, chosen and worded for someone who must decide."""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import pairwise

from fastclear.report.parts.blocks import Cell, Column, Cut, Section
from fastclear.report.parts.cells import (
    Row,
    amounts,
    bounded,
    names,
    plain,
    whole_numbers,
)
from fastclear.report.sections.answer import reading_guide
from fastclear.report.sections.comparison import Change, Comparison, rows_of, used_layers
from fastclear.report.sections.selection import (
    BLANK,
    by_arrangement,
    expected,
    if_any,
    largest,
    per_cent,
    table_section,
)
from fastclear.show.result import Result
from fastclear.wording import level

_WORST_PATHS = 3
SURVIVING = (
    "Bilateral losses fall on members that default too, while a CCP charges only survivors. The "
    "loss if a member survives counts both alike."
)


class RunSections:
    """An arrangement gets about a third of `most_rows` in a main table, and a tenth in others."""

    # The tables that these sections draw on.
    TABLES = (
        *("totals", "comparison", "members", "ccps", "layers", "chances", "links", "contagion"),
        *("member_exposures", "ccp_exposures", "link_exposures", "defaults", "worst_paths"),
        *("groups", "accounts"),
    )

    def __init__(self, result: Result, comparison: Comparison, most_rows: int) -> None:
        self.result, self.comparison = result, comparison
        self.many, self.few = most_rows // 3, most_rows // 10
        self.roughly = result.kind == "compare"
        self._expected = partial(expected, comparison)

    def __iter__(self) -> Iterator[Section]:
        sections = [
            self._totals(),
            self._changes(),
            self._members(),
            self._groups(),
            self._ccps(),
            self._accounts(),
            self.layers(),
            self._chances(),
            self._links(),
            self._contagion(),
            self._exposures("member_exposures", "Exposure by member", "member"),
            self._exposures("ccp_exposures", "Exposure by CCP", "ccp"),
            self._exposures("link_exposures", "Exposure by link", "ccp", "partner"),
            self._defaults(),
            self._worst_paths(),
        ]
        return filter(None, sections)

    def _rows(self, name: str) -> list[Row]:
        return rows_of(self.result, name)

    def _chance(self, rows: Sequence[Row], header: str) -> Column:
        return self._per_cent(rows, "probability", f"{header} in {self.comparison.period}")

    def _per_cent(self, rows: Sequence[Row], name: str, header: str) -> Column:
        return bounded(rows, name, f"{header} (%)", scale=100, roughly=self.roughly)

    def _totals(self) -> Section | None:
        comparison = self.comparison
        rows = list(comparison.totals.values())
        changes = [None, *map(comparison.total_change, comparison.alternatives)]
        uncovered = any(row["uncovered"] for row in rows)
        losses = [
            names(rows, "arrangement"),
            self._expected(rows, "expected_unpaid"),
            *[self._expected(rows, "uncovered")] * uncovered,
            self._expected(rows, "expected_loss", "borne by members"),
            Column("its change (%)", [per_cent(c, roughly=self.roughly) for c in changes]),
        ]
        others = [
            names(rows, "arrangement"),
            *self._if_survives(rows, "borne if each survives"),
            *if_any(rows, "initial_margin", "default_fund"),
            amounts(rows, "expected_exposure"),
        ]
        footnotes = [SURVIVING] * comparison.has_survivors_view
        if self._rows("ccps"):
            footnotes.append(
                "Exposure is beyond margin held, and includes what CCPs owe. A CCP posts no margin "
                "to its members unless the scenario says so."
            )
        parts = table_section("", "", losses), table_section("", "", others, (), footnotes)
        grids = [grid for part in parts if part for grid in part.blocks]
        return Section("totals", "Totals over all members", grids) if grids else None

    def _if_survives(self, rows: Sequence[Row], header: str) -> list[Column]:
        wanted = self.comparison.has_survivors_view
        return [self._expected(rows, "loss_if_survives", header)] * wanted

    def _headings(self, rows: Sequence[Row]) -> list[str]:
        return by_arrangement(rows) if self.comparison.alternatives else []

    def _changes(self) -> Section | None:
        comparison = self.comparison
        everyone = [row for rows in comparison.members.values() for row in rows]
        known = [row for row in everyone if row["expected_loss"] is not None]

        def size(row: Row) -> float:
            return row["expected_loss"] if self._is_baseline(row) else abs(row.get("change") or 0)

        rows = largest(known, size, self.many)
        changes = [None if self._is_baseline(r) else comparison.member_change(r) for r in rows]
        verdicts = [Cell(change.verdict) if change else BLANK for change in changes]
        columns = [
            names(rows, "member"),
            self._expected(rows, "expected_loss"),
            *self._if_survives(rows, "if it survives"),
            self._per_cent_change(rows, "change", "change (%)"),
        ]
        if any(change.if_shared for change in changes if change):
            columns.append(self._per_cent_change(rows, "change_if_shared", "if shared (%)"))
        columns.append(Column("verdict", verdicts, numeric=False))
        if self.result.details.get("networks", 1) > 1:
            columns.append(Column("networks that agree", list(map(_agreeing, rows, changes))))
        groups = [r["arrangement"] + (" (baseline)" if self._is_baseline(r) else "") for r in rows]
        if not comparison.alternatives:
            groups = []
        cut = Cut("comparison", len(rows), len(known), ", the largest")
        if not any(changes):
            return table_section("comparison", "Expected loss by member", columns, groups, cut=cut)
        guide = [reading_guide(comparison)]
        return table_section("comparison", "Change by member", columns, groups, guide, cut)

    def _per_cent_change(self, rows: Sequence[Row], column: str, header: str) -> Column:
        change = self.comparison.member_change
        changes = (None if self._is_baseline(row) else change(row, column) for row in rows)
        return Column(header, [per_cent(each, roughly=self.roughly) for each in changes])

    def _is_baseline(self, row: Row) -> bool:
        return bool(row["arrangement"] == self.comparison.baseline)

    def _members(self) -> Section | None:
        everyone = self._rows("members")
        sampled = self.comparison.sampled
        order = "loss_es" if sampled else "expected_exposure"
        rows = largest(everyone, lambda r: r.get(order) or 0, self.few if sampled else self.many)
        tail = self._level("tail_confidence")
        columns = [
            names(rows, "member"),
            *if_any(rows, "initial_margin", "default_fund"),
            amounts(rows, "expected_exposure"),
            amounts(rows, "loss_var", f"{tail}loss VaR"),
            amounts(rows, "loss_es", f"{tail}loss ES"),
        ]
        which = f", the largest by {'ES' if sampled else 'exposure'}"
        heading = f"Margin{', exposure and tail loss' if sampled else ' and exposure'} by member"
        cut = Cut("members", len(rows), len(everyone), which)
        meaning = (
            f"VaR is the loss in {self.comparison.period} that is not exceeded at that confidence. "
            "ES, or expected shortfall, is the mean loss in the tail beyond it."
        )
        if any(row.get("loss_var") == 0 for row in rows):
            meaning += (
                " A VaR of 0 means that losses are rarer than its level, not that none occur."
            )
        footnotes = [meaning] * any(row.get("loss_var") is not None for row in rows)
        return table_section("members", heading, columns, self._headings(rows), footnotes, cut)

    def _level(self, detail: str) -> str:
        confidence = self.result.details.get(detail)
        return f"{level(confidence)} " if confidence else ""

    def _groups(self) -> Section | None:
        everyone = self._rows("groups")
        if all(row["members"] == 1 for row in everyone):
            return None
        rows = largest(everyone, lambda row: row["expected_unpaid"] or 0, self.few)
        columns = [
            names(rows, "group"),
            whole_numbers(rows, "members"),
            *if_any(rows, "initial_margin", "default_fund"),
            self._expected(rows, "expected_unpaid", "expected to leave unpaid"),
            self._expected(rows, "expected_loss", "expected to lose"),
        ]
        cut = Cut("groups", len(rows), len(everyone), ", those that leave most unpaid")
        heading = "Groups, each of which defaults as one"
        return table_section("groups", heading, columns, self._headings(rows), cut=cut)

    def _accounts(self) -> Section | None:
        everyone = self._rows("accounts")
        # An account's exposure is exact, and so ranks those that few paths reached too.
        rows = largest(everyone, lambda row: row["expected_exposure"] or 0, self.few)
        beyond = self._expected(rows, "beyond_margin", "expected loss beyond margin")
        sampled = self.result.kind == "simulate"
        unseen = [sampled and row["beyond_margin"] == 0 != row["beyond_margin_se"] for row in rows]
        kinds = [Cell("ported" if row["ported"] else row["kind"]) for row in rows]
        columns = [
            names(rows, "account"),
            names(rows, "member")._replace(key=False),
            Column("kind", kinds, numeric=False),
            *if_any(rows, "initial_margin", "liquidation_cost"),
            amounts(rows, "expected_exposure"),
            _saying("none seen", unseen, beyond),
        ]
        groups = [f"{row['arrangement']}: {row['ccp']}" for row in rows]
        cut = Cut("accounts", len(rows), len(everyone), ", the largest by exposure")
        return table_section("accounts", "Accounts", columns, groups, cut=cut)

    def _ccps(self) -> Section | None:
        rows = self._rows("ccps")
        columns = [
            names(rows, "ccp"),
            amounts(rows, "initial_margin", "margin held"),
            *if_any(rows, "default_fund"),
            amounts(rows, "expected_exposure"),
            self._expected(rows, "expected_loss"),
        ]
        footnote = "A CCP's loss is what its defaulters' own margin and contributions do not cover."
        return table_section("ccps", "CCPs", columns, self._headings(rows), [footnote])

    def layers(self) -> Section | None:
        """Each waterfall, with the chance of reaching each layer."""
        rows = used_layers(self.result)
        use = _saying("none seen", map(_unreached, rows), self._expected(rows, "expected_use"))
        unsure = list(map(self.comparison.is_barely_seen, rows))
        columns = [
            names(rows, "layer"),
            Column("size", [Cell(plain(row["size"])) for row in rows]),
            _saying("too rare", unsure, self._chance(rows, "chance of reaching it")),
            _saying("too rare", unsure, use),
        ]
        groups = [f"{row['arrangement']}: {row['ccp']}" for row in rows]
        footnotes = []
        if any(unsure):
            footnotes.append('"Too rare" marks what too few paths reached for an estimate.')
        if any(_is_likelier(below, above) for above, below in pairwise(rows)):
            footnotes.append(
                "A layer is passed over on a path where it is empty, as one that takes gains is "
                "when no survivor has any, so a later one can be the likelier."
            )
        return table_section("layers", "Default waterfalls", columns, groups, footnotes)

    def _chances(self) -> Section | None:
        everyone = self._rows("chances")
        rows = largest(everyone, lambda row: row["any_contribution"] or 0, self.few)
        events = {
            "any_contribution": "loses some of its contribution",
            "whole_contribution": "loses all of it",
            "assessment": "is called for more",
        }
        columns = [names(rows, "ccp"), names(rows, "member")]
        columns += [self._per_cent(rows, key, text) for key, text in events.items()]
        heading = f"The chance in {self.comparison.period} that a member's fund money is used"
        cut = Cut("chances", len(rows), len(everyone), ", the largest")
        return table_section("chances", heading, columns, self._headings(rows), cut=cut)

    def _links(self) -> Section | None:
        rows = self._rows("links")
        columns = [
            names(rows, "ccp"),
            names(rows, "partner"),
            amounts(rows, "initial_margin"),
            amounts(rows, "expected_exposure"),
            self._chance(rows, "chance of a loss from partner"),
            self._expected(rows, "expected_loss"),
        ]
        return table_section("links", "Links between CCPs", columns, self._headings(rows))

    def _contagion(self) -> Section | None:
        rows = self._rows("contagion")
        columns = [
            names(rows, "arrangement"),
            self._chance(rows, "chance of a knock-on default"),
            amounts(rows, "expected_defaults", "expected knock-on defaults"),
            self._expected(rows, "expected_unpaid", "expected extra unpaid"),
        ]
        return table_section("contagion", "Contagion", columns)

    def _exposures(self, name: str, heading: str, *keys: str) -> Section | None:
        everyone = self._rows(name)
        rows = largest(everyone, lambda row: row["peak_before_margin"] or 0, self.many)
        peak = self._level("peak_confidence")
        columns = [names(rows, key) for key in keys]
        for when in ("before", "after"):
            columns.append(amounts(rows, f"mean_{when}_margin"))
            columns.append(amounts(rows, f"peak_{when}_margin", f"{peak}peak {when} margin"))
        cut = Cut(name, len(rows), len(everyone), ", the largest")
        return table_section(name, heading, columns, self._headings(rows), cut=cut)

    def _defaults(self) -> Section | None:
        everyone = self._rows("defaults")
        # Past the first count that no path reached, every row would repeat the same bound.
        reached = sum(bool(row["probability"]) for row in everyone)
        everyone = everyone[: reached + 1]
        rows = everyone if len(everyone) <= self.few + 2 else everyone[: self.few]
        columns = [
            whole_numbers(rows, "count", "members defaulting, at least")._replace(key=True),
            self._chance(rows, "chance"),
        ]
        cut = Cut("defaults", len(rows), len(everyone))
        footnotes = []
        if self.result.details.get("sampling") == "importance":
            footnotes.append(
                "Importance sampling aims at losses, so the rarest counts can be far out, errors "
                "and all. fastclear exact gives them all."
            )
        return table_section("defaults", "Number of defaults", columns, (), footnotes, cut)

    def _worst_paths(self) -> Section | None:
        rows = largest(self._rows("worst_paths"), lambda row: row["unpaid"], _WORST_PATHS, 0)
        columns = [
            whole_numbers(rows, "path")._replace(key=True),
            amounts(rows, "unpaid", "left unpaid"),
            whole_numbers(rows, "defaults"),
        ]
        footnotes = []
        if any(row["weight"] != 1 for row in rows):
            columns.append(amounts(rows, "weight"))
            footnotes.append(
                "Importance sampling seeks out rare paths. Each counts as its weight in plain ones."
            )
        return table_section("worst_paths", "Worst paths", columns, self._headings(rows), footnotes)


def _saying(text: str, where: Iterable[bool], column: Column) -> Column:
    """The column with words in place of the figures that would mislead."""
    pairs = zip(column.cells, where, strict=True)
    return column._replace(cells=[Cell(text) if hidden else cell for cell, hidden in pairs])


def _agreeing(row: Row, change: Change | None) -> Cell:
    share = row.get("share_of_networks")
    return BLANK if change is None or share is None else Cell(f"{share:.0%}")


def _is_likelier(below: Row, above: Row) -> bool:
    same = all(below[key] == above[key] for key in ("arrangement", "ccp"))
    return same and (below["probability"] or 0) > (above["probability"] or 0)


def _unreached(row: Row) -> bool:
    return not row["probability"] and bool(row["probability_upper"])
