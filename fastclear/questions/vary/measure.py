"""One column of two arrangements, as a function of one parameter."""

import math
from dataclasses import dataclass, field
from typing import Any

import pyarrow as pa

from fastclear.errors import InputError, suggestion
from fastclear.model.roster import Roster, Words
from fastclear.model.scenario import Scenario
from fastclear.notes import Note
from fastclear.questions.evaluate import at_point
from fastclear.questions.vary.crossings import Gap
from fastclear.questions.vary.method import Method, common_sampling, narrowed
from fastclear.questions.vary.points import key_words
from fastclear.show.result import Result
from fastclear.wording import label

TAILS = ("loss_var", "loss_es")
_NEED_NO_LOSSES = ("initial_margin", "default_fund", "expected_exposure")
_NOT_MEASURES = ("change", "unpaid_change", "effective_paths")


@dataclass
class Measure:
    """`column` for a `member`, or in total, as `keys` move together.

    `notes` and `sampling` are those of the latest value.
    """

    scenario: Scenario
    keys: tuple[str, ...]
    pair: tuple[str, str]
    method: Method
    column: str
    member: str | int | None
    notes: tuple[str, ...] = ()
    sampling: dict[str, Any] = field(default_factory=dict)

    @property
    def name(self) -> str:
        return " and ".join(map(key_words, self.keys))

    @property
    def words(self) -> str:
        if self.member is None:
            return f"total {label(self.column)}"
        who = self.member
        if isinstance(who, int):
            who = {0: "the first member", -1: "the last member"}.get(who, f"the member at {who}")
        return f"the {label(self.column)} of {who}"

    def at(self, value: float) -> Gap:
        point = dict.fromkeys(self.keys, value)
        # With the pair alone, `change` is their difference on common paths.
        scenario = narrowed(self.scenario, point, self.pair)
        with at_point(point):
            row = self._row(scenario.market.member_names)
            result = self.method.answer(
                scenario,
                losses=self.column not in Words("measure", _NEED_NO_LOSSES),
                survivors=self.column in Words("measure", ["loss_if_survives"]),
            )
        self.sampling = common_sampling([result])
        self.notes = () if result.kind == "exact" else result.notes
        table = self._table(result)
        first, second = _pair_of(table, self.column, row)
        if math.isnan(first + second):
            code = "tails:inexact" if self.column in TAILS else "inexact"
            why = " ".join(x for x in result.notes if isinstance(x, Note) and x.falls_under(code))
            cure = 'Use the method "compare" or "simulate", with enough paths.'
            raise InputError(f"at {self.name} = {value:g}, {self.words} is null. {why} {cure}")
        return Gap(first, second, self._error(result, table, row))

    def _row(self, names: list[str]) -> int | None:
        if self.member is None:
            return None
        if isinstance(self.member, str):
            self.member = Roster("member", names).pick(self.member)
            return names.index(self.member)
        if not -len(names) <= self.member < len(names):
            raise InputError(f"no member is at place {self.member}: there are {len(names)}.")
        return self.member

    def _table(self, result: Result) -> pa.Table:
        """The table that has the column, whose spelling this settles."""
        tables = [result.members, result.totals] if self.member is None else [result.members]
        known = {
            each.name: table
            for table in tables
            for each in table.schema
            if pa.types.is_floating(each.type)
            if each.name not in _NOT_MEASURES and not each.name.endswith("_se")
        }
        self.column = Words("measure", known).spelling(self.column)
        if self.column not in known:
            # A measure that would be refused in its turn is no help.
            has_tails = self.member is not None and self.method.name != "exact"
            usable = [name for name in known if has_tails or name not in TAILS]
            near = [name for name in usable if name.endswith(f"_{self.column}")]
            hint = f"Did you mean {near[0]!r}?" if near else suggestion(self.column, usable)
            raise InputError(f"{self.method.name!r} has no measure {self.column!r}. {hint}")
        if self.member is None and self.column in TAILS:
            raise InputError(f"{self.column} does not add up over members. Name a member.")
        return known[self.column]

    def _error(self, result: Result, table: pa.Table, row: int | None) -> float:
        if f"{self.column}_se" not in table.column_names:
            return 0.0
        if self.column == "expected_loss":
            changes = result.totals if row is None else result.comparison
            return _pair_of(changes, "change_se", row)[1]
        # No paired error is kept for this column. The sum is an upper bound for any correlation.
        bound = sum(_pair_of(table, f"{self.column}_se", row))
        return 0.0 if math.isnan(bound) else bound


def _pair_of(table: pa.Table, column: str, row: int | None) -> tuple[float, float]:
    """The column in each of the two arrangements: at one row, or summed. Null is NaN."""
    cells = table[column].to_numpy().reshape(2, -1)
    first, second = cells.sum(axis=1) if row is None else cells[:, row]
    return float(first), float(second)
