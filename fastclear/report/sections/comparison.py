"""A result's tables joined into the comparison that the sentences, tables and charts all show."""

import math
from collections.abc import Iterable
from typing import Literal, NamedTuple

from fastclear.estimate import FEWEST_IN_TAIL
from fastclear.model.waterfall import UNCOVERED
from fastclear.report.parts.cells import Row
from fastclear.runs.notes import HANDFUL
from fastclear.show.assumptions import period
from fastclear.show.result import Result

Verdict = Literal["gains", "loses", "unchanged", "undecided", "unknown"]
# Why a change is undecided: it is small beside its error, the error itself cannot be trusted, the
# member gains only because losses go uncovered, or its share of those leaves only noise.
Doubt = Literal["noise", "few paths", "uncovered", "shared noise"]
# Bands and whiskers round an estimate reach this many standard errors each way.
NOISE = 2
# A change must be this many from zero, since among 50 members two would pass 2 by chance.
DECISIVE = 3
_ROUNDING = 1e-9
_UNSEEN = 1e-4


class Change(NamedTuple):
    """An amount under one arrangement, against the same under the baseline.

    `held_back` is a doubt that stands whatever the figures say. `ruled` is a verdict that the
    result has already reached. `errors` are those of the two amounts themselves. `if_shared` is
    whether the amount includes a share of what is uncovered.
    """

    name: str
    baseline: float | None
    amount: float | None
    error: float | None
    held_back: Doubt | None = None
    ruled: Verdict | None = None
    errors: tuple[float, float] | None = None
    if_shared: bool = False

    @property
    def share(self) -> float | None:
        """The change as a share of the baseline."""
        return None if self.amount is None or not self.baseline else self.amount / self.baseline

    @property
    def share_error(self) -> float:
        """The standard error of `share`. The three errors imply how the two amounts covary."""
        if self.share is None or not self.baseline:
            return 0.0
        error = self.error or 0.0
        before, after = self.errors or (0.0, error)
        twice_covariance = after**2 - before**2 - error**2
        variance = error**2 - self.share * twice_covariance + (self.share * before) ** 2
        return math.sqrt(variance if variance > 0 else error**2) / self.baseline

    @property
    def size(self) -> float:
        return abs(self.amount or 0.0)

    @property
    def verdict(self) -> Verdict:
        if self.ruled:
            return self.ruled
        if self.amount is None:
            return "unknown"
        if self.held_back:
            return "undecided"
        scale = self.baseline or 0.0
        if self.size <= _ROUNDING * scale and (self.error or 0.0) <= _UNSEEN * scale:
            return "unchanged"
        if self.size <= DECISIVE * (self.error or 0.0):
            return "undecided"
        return "gains" if self.amount < 0 else "loses"

    @property
    def doubt(self) -> Doubt | None:
        return (self.held_back or "noise") if self.verdict == "undecided" else None


def is_run(result: Result) -> bool:
    """Whether the result compares arrangements, as `compare`, `simulate` and `exact` do."""
    names = ("members", "comparison", "totals")
    return result.kind in ("compare", "simulate", "exact") and all(map(result.tables.get, names))


def rows_of(result: Result, name: str) -> list[Row]:
    """A table's rows; none if the result lacks the table."""
    rows: list[Row] = result.tables[name].to_pylist() if name in result.tables else []
    if result.kind in ("exact", "compare") or "means_from" in result.details:
        # A numerical error matters only where it reaches the digits shown.
        for row in rows:
            for key in [key for key in row if key.endswith("_se")]:
                if (row[key] or 0) < _UNSEEN * abs(row[key.removesuffix("_se")] or 0):
                    row[key] = None
    return rows


def used_layers(result: Result) -> list[Row]:
    """The rows of `layers`, less those of size zero, which a scenario left out."""
    return [row for row in rows_of(result, "layers") if row["size"] != 0 or row["probability"]]


def grouped(rows: Iterable[Row], key: str = "arrangement") -> dict[str, list[Row]]:
    """Rows under their value of `key`, in the order of first appearance."""
    groups: dict[str, list[Row]] = {}
    for row in rows:
        groups.setdefault(row[key], []).append(row)
    return groups


def unit_of(result: Result) -> str:
    """The unit of amounts, which may be empty."""
    return result.scenario.unit if result.scenario is not None else ""


def period_of(result: Result) -> str:
    """What its chances and expected losses span: "5 days", or "one period"."""
    return period(result.scenario)


def is_generated(result: Result) -> bool:
    """Whether the positions come from a random network, so that another seed gives others."""
    network = None if result.scenario is None else result.scenario.market.network
    return network is not None and network.shape != "ladder"


class Comparison:
    """`totals` and `members` hold each arrangement's rows; a member's row includes its change.

    Every row of `totals` has `uncovered` and `ccp_capital`, which are None where unknown.
    """

    def __init__(self, result: Result) -> None:
        self.result, self.unit, self.period = result, unit_of(result), period_of(result)
        self.sampled = result.kind == "simulate" or bool(result.details.get("paths"))
        # Whether the means are those of a run's own paths.
        self.is_of_paths = (
            result.kind == "simulate" and result.details.get("means_from") != "compare"
        )
        self._uncovered = grouped(r for r in rows_of(result, "layers") if r["layer"] == UNCOVERED)
        self.totals = {r["arrangement"]: self._bearers(r) | r for r in rows_of(result, "totals")}
        self.baseline, *self.alternatives = self.totals
        changes = {(r["arrangement"], r["member"]): r for r in rows_of(result, "comparison")}
        self.members = grouped(
            row | changes.get((row["arrangement"], row["member"]), {})
            for row in rows_of(result, "members")
        )
        for name, total in self.totals.items():
            parts = [row.get("loss_if_survives") for row in self.members[name]]
            if "loss_if_survives" not in total and None not in parts:
                # Members lose together, so their errors nearly add.
                error = sum(row.get("loss_if_survives_se") or 0.0 for row in self.members[name])
                total |= {
                    "loss_if_survives": sum(filter(None, parts)),
                    "loss_if_survives_se": error,
                }
        self._before = {row["member"]: row for row in self.members[self.baseline]}

    def _bearers(self, total: Row) -> Row:
        """What falls on no member. Adding the CCPs' errors can only overstate that of their sum."""
        rows = self._uncovered.get(total["arrangement"], [])
        unpaid, borne = total["expected_unpaid"], total["expected_loss"]
        if None in (unpaid, borne, *(row["expected_use"] for row in rows)):
            return {"uncovered": None, "ccp_capital": None}
        uncovered = sum(row["expected_use"] for row in rows)
        capital = unpaid - borne - uncovered
        return {
            "uncovered": uncovered,
            "uncovered_se": sum(row["expected_use_se"] or 0.0 for row in rows),
            "ccp_capital": capital if capital > _UNSEEN * unpaid else 0.0,
        }

    @property
    def has_survivors_view(self) -> bool:
        """Whether `loss_if_survives` is known and adds anything: only bilateral losses do."""
        rows = [row for each in self.members.values() for row in each]
        return any(row.get("loss_if_survives") and row.get("bilateral_loss") for row in rows)

    def is_barely_seen(self, layer: Row) -> bool:
        """Whether a layer was reached by so few weighted paths that even its bound may be out."""
        weighted = not self.is_of_paths or self.result.details.get("sampling") != "plain"
        return weighted and 0 < (layer.get("effective_paths") or 0) < FEWEST_IN_TAIL

    def is_thin(self, arrangement: str) -> bool:
        """Whether even the total rests on a handful of paths."""
        row = self.totals[arrangement]
        value, error = row["expected_unpaid"], row["expected_unpaid_se"]
        if not self.is_of_paths or value is None:
            return False
        if not value:
            return bool(row["expected_exposure"])
        # A mean over its standard error is about the root of its effective number of paths.
        return error is None or bool(value**2 < HANDFUL * error**2)

    def unpaid_change(self, arrangement: str) -> Change:
        """The change in what defaulters leave unpaid."""
        before, row = self.totals[self.baseline], self.totals[arrangement]
        if "unpaid_change" in row:
            amount, error = row["unpaid_change"], row["unpaid_change_se"]
        elif all(r["uncovered"] == r["ccp_capital"] == 0 for r in (before, row)):
            amount, error = row["change"], row["change_se"]
        else:
            amount, error = difference(before, row, "expected_unpaid")
            if error and before["ccp_capital"] == row["ccp_capital"] == 0:
                # The members' part is a difference on the same paths, and so is known far better.
                rest = sum(r["uncovered_se"] for r in (before, row))
                error = min(error, (row["change_se"] or 0.0) + rest)
        return Change(arrangement, before["expected_unpaid"], amount, error, self._thin(row))

    def total_change(self, arrangement: str) -> Change:
        """The change in what all members bear together."""
        before, row = self.totals[self.baseline], self.totals[arrangement]
        change = Change(
            arrangement, before["expected_loss"], row["change"], row["change_se"], self._thin(row)
        )
        return unless_uncovered(change, more_uncovered(before, row), row.get("uncovered_se") or 0.0)

    def _thin(self, total: Row) -> Doubt | None:
        thin = self.is_thin(self.baseline) or self.is_thin(total["arrangement"])
        return "few paths" if thin else None

    def member_change(self, row: Row, column: str | None = None) -> Change:
        """One row of `members`, with its stored verdict: by default, the change that decided it."""
        column, before = column or row["basis"] or "change", self._before[row["member"]]
        old, new = (each["expected_loss_se"] or 0.0 for each in (before, row))
        return Change(
            row["member"],
            before["expected_loss"],
            row[column],
            row[f"{column}_se"],
            held_back=row["reason"],
            ruled=row["verdict"] or "unknown",
            errors=(old, new) if column == "change" else None,
            if_shared=column != "change",
        )

    def member_changes(self, arrangement: str) -> list[Change]:
        """Every member's change, in the order of the market."""
        return [self.member_change(row) for row in self.members[arrangement]]

    def change_if_survives(self, row: Row) -> Change:
        """The change in a member's, or the totals', mean loss given that it survives."""
        before = self._before[row["member"]] if "member" in row else self.totals[self.baseline]
        column = "loss_if_survives"
        return Change(row.get("member", ""), before.get(column), *difference(before, row, column))


def difference(before: Row, after: Row, column: str) -> tuple[float | None, float | None]:
    """Its error is that of independent estimates: too large, if they come from the same paths."""
    if before.get(column) is None or after.get(column) is None:
        return None, None
    errors = (row.get(f"{column}_se") or 0.0 for row in (before, after))
    return after[column] - before[column], math.hypot(*errors)


def more_uncovered(before: Row, after: Row) -> float:
    """The rise in what is uncovered, between two rows of totals.

    Where that has no exact form, all that members do not bear might be.
    """
    new = after.get("uncovered")
    if new is None and None not in (after.get("expected_unpaid"), after.get("expected_loss")):
        new = after["expected_unpaid"] - after["expected_loss"]
    return (new or 0.0) - (before.get("uncovered") or 0.0)


def unless_uncovered(change: Change, more: float, error: float) -> Change:
    """A gain stands only if it would survive bearing `more` of what goes uncovered."""
    if change.verdict != "gains" or more <= 0:
        return change
    shared = change._replace(amount=more - change.size, error=math.hypot(change.error or 0, error))
    if shared.verdict == "gains":
        return change
    return change._replace(
        held_back="uncovered" if more >= (1 - _UNSEEN) * change.size else "noise"
    )
