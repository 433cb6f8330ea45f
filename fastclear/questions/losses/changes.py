"""A result's arrangements side by side, as its sentences, tables and charts all show them."""

import math
from typing import Any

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


class Change:
    """The change in `level` from the baseline's row to a later one, which has it as `column`.

    `share` is of the baseline's amount, and None where that is zero or rests on few paths.
    """

    def __init__(self, before: Row, after: Row, column: str, level: str = "expected_loss") -> None:
        self.name: str = after.get("member", "")
        self.amount: float | None = after[column]
        self.error = _error(after, column)
        self.verdict: str | None = after["verdict"]
        self.reason: str | None = after["reason"]
        self.if_shared = column == "change_if_shared"
        self.share: float | None = None
        self.share_error = 0.0
        if self.amount is not None and before[level] and self.reason != "few paths":
            self.share = share = self.amount / before[level]
            variance = self.error**2
            if not self.if_shared:
                # The three errors imply how the change and the baseline covary.
                old, new = _error(before, level), _error(after, level)
                variance += (share * old) ** 2 - share * (new**2 - old**2 - self.error**2)
            self.share_error = (math.sqrt(variance) if variance > 0 else self.error) / before[level]


class Changes:
    """`totals` and `members` hold each arrangement's rows; a member's row includes its verdict.

    Every row of `totals` has `uncovered` and `ccp_capital`, which are None where they are unknown.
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
            row["arrangement"]: _bearers(result, a, row) | row
            for a, row in enumerate(result.totals.to_pylist())
        }
        self.baseline, *self.alternatives = self.totals

    def of_members(self, arrangement: str, column: str | None = None) -> list[Change]:
        """Each one's change, with its stored verdict: by default, the change that decided it."""
        rows = zip(self.members[self.baseline], self.members[arrangement], strict=True)
        return [Change(before, row, column or row["basis"] or "change") for before, row in rows]

    def of_unpaid(self, arrangement: str) -> Change:
        """The change in what defaulters leave unpaid, which is judged as a member's is."""
        before, after = self.totals[self.baseline], self.totals[arrangement]
        if "unpaid_change" in after:
            change = _estimate(after, "unpaid_change")
        elif before["ccp_capital"] == after["ccp_capital"] == 0:
            # The members' part is a difference on the same paths, and so is known far better.
            change = _estimate(after, "change") + difference(before, after, "uncovered")
        else:
            change = difference(before, after, "expected_unpaid")

        def standing(row: Row) -> Standing:
            is_unseen = self.is_of_paths and row["expected_unpaid"] == 0
            doubt = np.array((row["expected_exposure"] or 0.0) if is_unseen else 0.0)
            return Standing(_estimate(row, "expected_unpaid"), doubt, change, change)

        judged = {
            k: x.item() for k, x in verdict_columns(standing(before), standing(after)).items()
        }
        if judged["verdict"] is None:
            judged["change"] = None
        return Change(before, after | judged, "change", "expected_unpaid")


def _bearers(result: Result, a: int, total: Row) -> Row:
    """The columns of `totals` that `compare` stores, and a run or an exact answer implies."""
    left = uncovered(result, a)
    unpaid, borne = total["expected_unpaid"], total["expected_loss"]
    if unpaid is None or borne is None or np.isnan(left.value):
        return {"uncovered": None, "ccp_capital": None}
    capital = unpaid - borne - float(left.value)
    layers = rows_with(result.layers, arrangement=total["arrangement"]).to_pylist()
    return {
        "uncovered": float(left.value),
        "uncovered_se": float(left.se),
        "ccp_capital": capital if capital > _ROUNDING * unpaid else 0.0,
        "ccp_capital_se": sum(_error(layer, "ccp_capital_use") for layer in layers),
    }


def _error(row: Row, column: str) -> float:
    return row.get(f"{column}_se") or 0.0


def _estimate(row: Row, column: str) -> Estimate:
    return Estimate(row.get(column), _error(row, column))


def difference(before: Row, after: Row, column: str) -> Estimate:
    """Its error is that of independent estimates: too large, if they come from the same paths."""
    value = (_estimate(after, column) - _estimate(before, column)).value
    return Estimate(value, math.hypot(_error(before, column), _error(after, column)))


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
