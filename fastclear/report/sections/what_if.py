"""The tables of `explain`, `stress` and `size_fund`, cut down to what tells the story."""

from collections.abc import Iterator, Sequence

import pyarrow.compute as pc

from fastclear.report.parts.blocks import Column, Cut, Section
from fastclear.report.parts.cells import Row, amounts, bounded, names, whole_numbers
from fastclear.report.sections.selection import by_arrangement, if_any, table_section
from fastclear.show.declared import rows_with
from fastclear.show.result import Result
from fastclear.wording import layer_name

_ABSORBED = ("margin_used", "contribution_used", "recovered")


class WhatIfSections:
    """Rows come largest first within an arrangement, so a long table keeps its head."""

    def __init__(self, result: Result, most_rows: int) -> None:
        self.tables, self.few = result.tables, max(most_rows // 6, 1)

    def __iter__(self) -> Iterator[Section]:
        makers = {
            "totals": self._totals,
            "moves": self._moves,
            "defaulters": self._defaulters,
            "ccps": self._ccps,
            "layers": self._layers,
            "links": self._links,
            "members": self._members,
            "groups": self._groups,
            "accounts": self._accounts,
            "netting_sets": self._netting_sets,
            "pairs": self._pairs,
            "funds": self._funds,
            "curve": self._curve,
        }
        return filter(None, (make() for name, make in makers.items() if name in self.tables))

    def _head(self, name: str, most: int, slack: int, *positive: str) -> tuple[list[Row], Cut]:
        """Each arrangement's first rows, of those with something in a `positive` column."""
        whole, rows = self.tables[name], []
        for arrangement in whole["arrangement"].unique().to_pylist():
            group = rows_with(whole, arrangement=arrangement)
            kept = group.filter(pc.greater(pc.max_element_wise(*(group[c] for c in positive)), 0))
            rows += kept.slice(0, most if len(group) > most + slack else None).to_pylist()
        return rows, Cut(name, len(rows), len(whole), ", the largest")

    def _totals(self) -> Section | None:
        rows = self.tables["totals"].to_pylist()
        borne = {
            "bilateral_loss": "members, bilaterally",
            "ccp_loss": "members, through CCPs",
            "skin_in_the_game": "CCPs' capital",
            "uncovered": "uncovered",
        }
        columns = [
            names(rows, "arrangement"),
            *if_any(rows, "unpaid"),
            *(c._replace(header=head) for key, head in borne.items() for c in if_any(rows, key)),
            *_any_count(rows, "toppled", "defaults by contagion"),
        ]
        return table_section("totals", "What is left unpaid, and where it falls", columns)

    def _moves(self) -> Section | None:
        rows = [row | {"move": 100 * row["move"]} for row in self.tables["moves"].to_pylist()]
        columns = [
            names(rows, "asset_class"),
            amounts(rows, "move", "move (% of notional)", signed=True),
            amounts(rows, "deviations", "in standard deviations", signed=True),
        ]
        return table_section("moves", "Moves that all positions share", columns)

    def _defaulters(self) -> Section | None:
        rows, cut = self._head("defaulters", 2 * self.few, 2, "owed", "round")
        columns = [
            names(rows, "member"),
            *_any_count(rows, "round"),
            *if_any(rows, "owed", *_ABSORBED),
            amounts(rows, "unpaid"),
        ]
        footnotes = ["Round 0 is the first defaults. The rest default by contagion."]
        footnotes *= any(row["round"] for row in rows)
        return table_section(
            "defaulters", "Defaulters", columns, by_arrangement(rows), footnotes, cut
        )

    def _ccps(self) -> Section | None:
        rows = self.tables["ccps"].to_pylist()
        figures = if_any(rows, "owed", *_ABSORBED, "unpaid", "from_links", "to_links")
        columns = [names(rows, "ccp"), *figures]
        return table_section("ccps", "What defaulters owe CCPs", columns, by_arrangement(rows))

    def _layers(self) -> Section | None:
        every = self.tables["layers"].to_pylist()
        used = {_place(row) for row in every if row["use"]}
        rows = [row for row in every if _place(row) in used and row["available"] != 0]
        columns = [names(rows, "layer"), amounts(rows, "available"), amounts(rows, "use", "used")]
        return table_section("layers", "Default waterfalls", columns, list(map(_place, rows)))

    def _links(self) -> Section | None:
        rows = [row for row in self.tables["links"].to_pylist() if row["owed"] > 0]
        columns = [
            names(rows, "ccp"),
            names(rows, "partner"),
            amounts(rows, "owed", "owed by partner"),
            amounts(rows, "margin"),
            amounts(rows, "loss", "loss passed on"),
        ]
        return table_section("links", "Links", columns, by_arrangement(rows))

    def _members(self) -> Section | None:
        rows, cut = self._head("members", self.few, self.few, "loss")
        columns = [names(rows, "member"), *if_any(rows, "loss", "bilateral_loss")]
        columns += layer_columns(rows, self.tables["member_layers"].to_pylist())
        return table_section("members", "Who bears what", columns, by_arrangement(rows), cut=cut)

    def _groups(self) -> Section | None:
        rows, cut = self._head("groups", self.few, self.few, "unpaid", "loss")
        columns = [names(rows, "group"), *if_any(rows, "unpaid", "loss")]
        return table_section("groups", "By group", columns, by_arrangement(rows), cut=cut)

    def _accounts(self) -> Section | None:
        rows, cut = self._head("accounts", self.few, self.few, "beyond_margin")
        columns = [
            names(rows, "account"),
            names(rows, "kind")._replace(key=False),
            *if_any(rows, "owed", "liquidation_cost", "margin", "beyond_margin"),
        ]
        heading = "Defaulters' accounts that pass their margin"
        return table_section("accounts", heading, columns, list(map(_place, rows)), cut=cut)

    def _netting_sets(self) -> Section | None:
        # With nothing but books, these would only repeat the defaulters.
        if "accounts" in self.tables and pc.all(self.tables["netting_sets"]["cleared"]).as_py():
            return None
        rows, cut = self._head("netting_sets", self.few, 2, "margin_used", "unpaid")
        columns = [
            names(rows, "member", "defaulter"),
            names(rows, "counterparty"),
            names(rows, "asset_class"),
            *(amounts(rows, name) for name in ("owed", "margin", "unpaid")),
        ]
        return table_section("netting_sets", "Netting sets", columns, by_arrangement(rows), cut=cut)

    def _pairs(self) -> Section | None:
        # A short list was asked for with `top`, so it is shown whole.
        unpaid = "unpaid_at_ccps", "unpaid_bilaterally"
        rows, cut = self._head("pairs", self.few, 4 * self.few, *unpaid)
        columns = [
            whole_numbers(rows, "rank")._replace(key=True),
            names(rows, "first"),
            names(rows, "second"),
            *if_any(rows, *unpaid, "beyond_funds"),
            *_any_count(rows, "toppled", "defaults by contagion"),
        ]
        heading = "The worst pairs of defaulters"
        return table_section("pairs", heading, columns, by_arrangement(rows), cut=cut)

    def _funds(self) -> Section | None:
        rows = self.tables["funds"].to_pylist()
        columns = [names(rows, "ccp"), amounts(rows, "size", "fund needed")]
        funds = {"cover_2": "Cover 2"}
        if any(row["present"] not in (None, row["cover_2"]) for row in rows):
            funds["present"] = "present"
        for name, header in funds.items():
            chance = bounded(rows, f"{name}_probability", "chance that it runs out")
            columns += [amounts(rows, name, f"{header} fund"), chance]
        return table_section("funds", "Default funds", columns, by_arrangement(rows))

    def _curve(self) -> Section | None:
        rows: list[Row] = []
        # A search for a step ends in many sizes that are all but equal.
        for row in self.tables["curve"].to_pylist():
            if not rows or _place(row) != _place(rows[-1]) or _differs(row, rows[-1]):
                rows.append(row)
        chance = bounded(rows, "probability", "chance that it runs out")
        columns = [amounts(rows, "size", "fund"), chance]
        return table_section("curve", "Sizes tried", columns, list(map(_place, rows)))


def layer_columns(members: Sequence[Row], member_layers: Sequence[Row]) -> list[Column]:
    """A column for each layer in which one of these members loses."""
    losses: dict[str, dict[tuple[str, str], float]] = {}
    for row in member_layers:
        losses.setdefault(row["layer"], {})[row["arrangement"], row["member"]] = row["loss"]
    rows = [
        {name: loss.get((row["arrangement"], row["member"]), 0.0) for name, loss in losses.items()}
        for row in members
    ]
    used = [name for name in losses if any(row[name] for row in rows)]
    return [amounts([{"loss": r[name]} for r in rows], "loss", layer_name(name)) for name in used]


def _differs(tried: Row, before: Row) -> bool:
    return bool(
        tried["size"] > 1.02 * before["size"] or tried["probability"] < 0.8 * before["probability"]
    )


def _place(row: Row) -> str:
    return f"{row['arrangement']}: {row['ccp']}"


def _any_count(rows: Sequence[Row], name: str, header: str | None = None) -> list[Column]:
    return [whole_numbers(rows, name, header)] if any(row[name] for row in rows) else []
