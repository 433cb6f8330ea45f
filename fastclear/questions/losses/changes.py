"""A result's arrangements side by side, as its sentences, tables and charts all show them."""

import math
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from fastclear.estimate import FEWEST_IN_TAIL, Estimate
from fastclear.questions.losses.judged import uncovered
from fastclear.questions.losses.verdicts import Standing, verdict_columns
from fastclear.show.assumptions import period
from fastclear.show.declared import grouped, rows_with
from fastclear.show.document import NothingToDraw
from fastclear.show.result import Result, unit_of

Row = dict[str, Any]

# As a share of what is unpaid, less than this is the rounding of its parts.
_ROUNDING = 1e-4


class Change(NamedTuple):
    """An amount against the same under the baseline, with the verdict of `verdict_columns`.

    `share` is of the baseline's amount, and None where that is zero or rests on few paths.
    `if_shared` is whether the change includes a share of what is uncovered.
    """

    name: str
    amount: float | None
    error: float
    share: float | None
    share_error: float
    verdict: str | None
    reason: str | None
    if_shared: bool


class Changes:
    """`totals` and `members` hold each arrangement's rows; a member's row includes its verdict.

    Every row of `totals` has the losses of `compare`'s, which are None where they are unknown.
    """

    def __init__(self, result: Result) -> None:
        if result.kind not in ("compare", "simulate", "exact"):
            raise NothingToDraw("this chart needs a result of fc.compare, fc.simulate or fc.exact.")
        self.result = result
        self.unit = unit_of(result)
        self.period = period(result.scenario)
        self.is_sampled = bool(result.details.get("paths"))
        # Whether the means are those of a run's own paths.
        self.is_of_paths = (
            result.kind == "simulate" and result.details.get("means_from") != "compare"
        )
        verdicts = {(r["arrangement"], r["member"]): r for r in result.comparison.to_pylist()}
        self.members = grouped(
            row | verdicts[row["arrangement"], row["member"]] for row in result.members.to_pylist()
        )
        self.totals = {
            row["arrangement"]: self._derived(number, row) | row
            for number, row in enumerate(result.totals.to_pylist())
        }
        self.baseline, *self.alternatives = self.totals
        self._before = {row["member"]: row for row in self.members[self.baseline]}

    def _derived(self, number: int, total: Row) -> Row:
        """The columns that `compare` stores, and a run or an exact answer implies."""
        row: Row = dict.fromkeys(("uncovered", "ccp_capital", "loss_if_survives"))
        unpaid = total["expected_unpaid"]
        borne = total["expected_loss"]
        left = uncovered(self.result, number)
        if unpaid is not None and borne is not None and not np.isnan(left.value):
            capital = unpaid - borne - float(left.value)
            row["uncovered"] = float(left.value)
            row["uncovered_se"] = float(left.se)
            row["ccp_capital"] = capital if capital > _ROUNDING * unpaid else 0.0
            layers = rows_with(self.result.layers, arrangement=total["arrangement"]).to_pylist()
            row["ccp_capital_se"] = sum(_error(layer, "ccp_capital_use") for layer in layers)
        members = self.members[total["arrangement"]]
        if all(each.get("loss_if_survives") is not None for each in members):
            row["loss_if_survives"] = sum(each["loss_if_survives"] for each in members)
            # Members lose together, so their errors nearly add.
            row["loss_if_survives_se"] = sum(_error(each, "loss_if_survives") for each in members)
        return row

    def of_member(self, row: Row, column: str | None = None) -> Change:
        """A row of `members`, with its stored verdict: by default, the change that decided it."""
        column = column or row["basis"] or "change"
        before = self._before[row["member"]]
        return _change(row["member"], before, row, "expected_loss", row, column)

    def of_members(self, arrangement: str) -> list[Change]:
        """Every member's change, in the order of the market."""
        return [self.of_member(row) for row in self.members[arrangement]]

    def of_unpaid(self, arrangement: str) -> Change:
        """The change in what defaulters leave unpaid."""
        before, after = self.totals[self.baseline], self.totals[arrangement]
        if "unpaid_change" in after:
            change = _estimate(after, "unpaid_change")
        elif before["ccp_capital"] == after["ccp_capital"] == 0:
            # The members' part is a difference on the same paths, and so is known far better.
            change = _estimate(after, "change") + _difference(before, after, "uncovered")
        else:
            change = _difference(before, after, "expected_unpaid")
        return self._judged(before, after, "expected_unpaid", change, change)

    def of_borne(self, arrangement: str) -> Change:
        """The change in what members bear. The verdict counts what is uncovered, as a member's."""
        before, after = self.totals[self.baseline], self.totals[arrangement]
        if after["uncovered"] is None:
            # Where that has no exact form, all that members do not bear might be.
            left = _estimate(after, "expected_unpaid") - _estimate(after, "expected_loss")
        else:
            left = _estimate(after, "uncovered")
        if before["uncovered"]:
            left -= _estimate(before, "uncovered")
        change = _estimate(after, "change")
        return self._judged(before, after, "expected_loss", change, change + left)

    def if_survives(self, row: Row) -> Change:
        """The change in a member's, or the totals', expected loss conditional on survival."""
        before = self._before[row["member"]] if "member" in row else self.totals[self.baseline]
        change = _difference(before, row, "loss_if_survives")
        return self._judged(before, row, "loss_if_survives", change, change)

    def _judged(
        self, before: Row, after: Row, column: str, change: Estimate, if_shared: Estimate
    ) -> Change:
        def standing(row: Row) -> Standing:
            is_unseen = self.is_of_paths and row.get(column) == 0 and row["expected_exposure"]
            doubt = np.array([row["expected_exposure"] if is_unseen else 0.0])
            return Standing(_estimate(row, column), doubt, change, if_shared)

        columns = verdict_columns(standing(before), standing(after))
        judged = {name: values.tolist()[0] for name, values in columns.items()}
        if math.isnan(judged["change"]):
            judged["change"] = None
        change_itself = _change(after["arrangement"], before, after, column, judged, "change")
        return change_itself._replace(if_shared=judged["basis"] == "change_if_shared")


def _change(name: str, before: Row, after: Row, level: str, judged: Row, column: str) -> Change:
    """`judged[column]` is the change in `level` between two rows."""
    amount = judged[column]
    error = _error(judged, column)
    share = None
    share_error = 0.0
    if amount is not None and before.get(level) and judged["reason"] != "few paths":
        share = amount / before[level]
        variance = error**2
        if column == "change":
            # The three errors imply how the change and the baseline covary.
            old, new = _error(before, level), _error(after, level)
            variance += (share * old) ** 2 - share * (new**2 - old**2 - error**2)
        share_error = (math.sqrt(variance) if variance > 0 else error) / before[level]
    return Change(
        name=name,
        amount=amount,
        error=error,
        share=share,
        share_error=share_error,
        verdict=judged["verdict"],
        reason=judged["reason"],
        if_shared=column != "change",
    )


def _error(row: Row, column: str) -> float:
    return row.get(f"{column}_se") or 0.0


def _estimate(row: Row, column: str) -> Estimate:
    return Estimate([row.get(column)], _error(row, column))


def _difference(before: Row, after: Row, column: str) -> Estimate:
    """Its error is that of independent estimates: too large, if they come from the same paths."""
    difference = _estimate(after, column) - _estimate(before, column)
    error = math.hypot(_error(before, column), _error(after, column))
    return Estimate(difference.value, error)


def shown_layers(result: Result) -> pa.Table:
    """`layers`, less those of size zero, and with the figures that would mislead left blank."""
    details = result.details
    is_plain = details.get("sampling") == "plain" and details.get("means_from") != "compare"
    rows = [row for row in result.layers.to_pylist() if row["size"] != 0 or row["probability"]]
    for row in rows:
        if not is_plain and 0 < (row.get("effective_paths") or 0) < FEWEST_IN_TAIL:
            # From so few weighted paths, even the bound may be out.
            row.update(probability=None, probability_upper=None, expected_use=None)
        elif row["probability_upper"] and not row["probability"]:
            row.update(expected_use=None)
    return pa.Table.from_pylist(rows, result.layers.schema)
