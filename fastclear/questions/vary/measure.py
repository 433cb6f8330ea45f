"""One column of two arrangements, as a function of one parameter."""

import math
from typing import Any

import pyarrow as pa

from fastclear.errors import InputError, suggestion
from fastclear.model.roster import Roster, Words
from fastclear.model.scenario import Scenario
from fastclear.notes import Note
from fastclear.questions.vary.crossings import Gap
from fastclear.questions.vary.edits import edited
from fastclear.questions.vary.keys import Path
from fastclear.questions.vary.methods import Method, at_point, sampling_details
from fastclear.show.result import Result

_NEED_NO_LOSSES = ("initial_margin", "default_fund", "expected_exposure")
_NOT_MEASURES = ("change", "unpaid_change", "effective_paths")
_NOT_ADDITIVE = ("loss_var", "loss_es")
_SPECIAL = Words("measure", _NEED_NO_LOSSES + _NOT_ADDITIVE)
_CURES = {
    "exact": 'Use the method "compare" or "simulate".',
    "compare": 'Try the method "simulate".',
}


class Measure:
    """`column` for a `member`, or in total, as the parameters at `paths` move together."""

    def __init__(
        self,
        scenario: Scenario,
        name: str,
        paths: list[Path],
        pair: tuple[str, str],
        method: Method,
        column: str | None,
        member: str | int | None,
    ) -> None:
        if isinstance(member, bool) or not isinstance(member, str | int | None):
            raise InputError(f"member must be a name or a place, but is {member!r}.")
        self.scenario, self.name, self.paths, self.pair = scenario, name, paths, pair
        self.method, self.member = method, member
        usual = "cost" if method.name == "cost" else "expected_loss"
        self.column = _SPECIAL.spelling(column or usual)
        self.notes: tuple[str, ...] = ()
        self.details: dict[str, Any] = {}

    @property
    def words(self) -> str:
        if self.member is None:
            return f"total {self.column}"
        places = {0: "the first member", -1: "the last member"}
        if isinstance(self.member, str):
            return f"the {self.column} of {self.member}"
        return f"the {self.column} of {places.get(self.member, f'the member at {self.member}')}"

    def at(self, value: float) -> Gap:
        with at_point({self.name: value}):
            scenario = edited(self.scenario, dict.fromkeys(self.paths, value))
            row = self._row(scenario.market.member_names)
            # With the pair alone, `change` is their difference on common paths.
            scenario = scenario.replace(
                arrangements={n: scenario.arrangements[n] for n in self.pair}
            )
            wanted = ["members", "totals", "comparison"]
            result = self.method.run(scenario, wanted, losses=self.column not in _NEED_NO_LOSSES)
        self.details = sampling_details(result)
        self.notes = scenario.market.notices if result.kind == "exact" else result.notes
        table = self._table(result)
        first, second = _pair_of(table, self.column, row)
        if math.isnan(first + second):
            code = "tails:inexact" if self.column in _NOT_ADDITIVE else "inexact"
            why = " ".join(x for x in result.notes if isinstance(x, Note) and x.falls_under(code))
            why = why.replace(" Simulate to estimate them.", "")
            cure = _CURES.get(result.kind, "Use more paths.")
            raise InputError(f"at {self.name} = {value:g}, {self.words} is null. {why} {cure}")
        return Gap(first, second, self._error(result, table, row))

    def _row(self, names: list[str]) -> int | None:
        if isinstance(self.member, str):
            self.member = Roster("member", names).pick(self.member)
            return names.index(self.member)
        if self.member is not None and not -len(names) <= self.member < len(names):
            raise InputError(f"no member is at place {self.member}: there are {len(names)}.")
        return None if self.member is None else self.member % len(names)

    def _table(self, result: Result) -> pa.Table:
        names = ["members"] if self.member is not None else ["totals", "members"]
        known = {
            field.name: result.tables[name]
            for name in reversed(names)
            for field in result.tables[name].schema
            if pa.types.is_floating(field.type)
            if field.name not in _NOT_MEASURES and not field.name.endswith("_se")
        }
        self.column = Words("measure", known).spelling(self.column)
        if self.column not in known:
            # A measure that would be refused in its turn is no help.
            tails = self.member is not None and self.method.name != "exact"
            usable = [name for name in known if tails or name not in _NOT_ADDITIVE]
            near = [name for name in usable if name.endswith(f"_{self.column}")]
            hint = f"Did you mean {near[0]!r}?" if near else suggestion(self.column, usable)
            raise InputError(f"{self.method.name!r} has no measure {self.column!r}. {hint}")
        if self.member is None and self.column in _NOT_ADDITIVE:
            raise InputError(f"{self.column} does not add up over members. Name a member.")
        return known[self.column]

    def _error(self, result: Result, table: pa.Table, row: int | None) -> float:
        if f"{self.column}_se" not in table.column_names:
            return 0.0
        if self.column == "expected_loss":
            return _pair_of(result.totals if row is None else result.comparison, "change_se", row)[
                1
            ]
        # No paired error is kept for this column. The sum is an upper bound for any correlation.
        bound = sum(_pair_of(table, f"{self.column}_se", row))
        return 0.0 if math.isnan(bound) else bound


def _pair_of(table: pa.Table, column: str, row: int | None) -> tuple[float, float]:
    """The column in each of the two arrangements: at one row, or summed. Null is NaN."""
    cells = table[column].to_numpy().reshape(2, -1)
    first, second = cells.sum(axis=1) if row is None else cells[:, row]
    return float(first), float(second)
