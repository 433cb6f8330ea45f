"""What a reader of a run's numbers must be told."""

from collections.abc import Iterator
from itertools import compress

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from fastclear.errors import listing
from fastclear.model.members import TRADING_DAYS
from fastclear.model.scenario import Scenario
from fastclear.model.waterfall import UNCOVERED
from fastclear.wording import days

# Below this many effective paths, a standard error is itself too noisy to trust.
HANDFUL = 30
# Below this many in the tail, a VaR or an expected shortfall is not given at all.
FEWEST_IN_TAIL = 5
ZERO_VAR = (
    "A VaR of 0 means that a loss is rarer than the VaR's level, not that there is no risk. Read "
    "the expected shortfall."
)


def period(scenario: Scenario | None) -> str:
    """What the scenario's chances span: "5 days", "a year", or "one period" if it does not say."""
    if scenario is None or "horizon_days" not in scenario.market.model_fields_set:
        return "one period"
    horizon = scenario.market.horizon_days
    return "a year" if horizon == TRADING_DAYS else days(horizon)


def scenario_notes(scenario: Scenario) -> Iterator[str]:
    if scenario.contagion:
        capitals = zip(
            scenario.market.member_names,
            scenario.market.members["capital"].to_pylist(),
            strict=True,
        )
        if blank := [name for name, capital in capitals if capital is None]:
            yield f"Contagion never topples a member whose capital is blank: {listing(blank)}."


def survivor_notes(scenario: Scenario, certain_default: bool) -> Iterator[str]:
    """Why `loss_if_survives` is null, if it is."""
    if scenario.contagion:
        yield "Under contagion loss_if_survives is null: who survives depends on the losses."
    elif certain_default:
        yield "loss_if_survives is null for a member that is certain to default."


def _column(table: pa.Table, name: str) -> NDArray[np.float64]:
    """A column's numbers, with NaN for nulls."""
    return np.asarray(table[name])


def _members(members: pa.Table, chosen: NDArray[np.bool_]) -> list[str]:
    if not chosen.any():
        return []
    rows = zip(members["member"].to_pylist(), members["arrangement"].to_pylist(), strict=True)
    return [f"{member} in {arrangement}" for member, arrangement in compress(rows, chosen)]


def tail_notes(members: pa.Table, cure: str = "Run more paths.") -> Iterator[str]:
    """Why a VaR or an expected shortfall in a table of members is blank, or zero."""
    var, shortfall = _column(members, "loss_var"), _column(members, "loss_es")
    if blank := _members(members, np.isnan(shortfall)):
        what = "VaR and expected shortfall are" if np.isnan(var).any() else "Expected shortfall is"
        yield (
            f"{what} left blank where fewer than {FEWEST_IN_TAIL} paths lie in the tail: "
            f"{listing(blank, 2)}. {cure}"
        )
    if ((var == 0) & (shortfall != 0)).any():
        yield ZERO_VAR


def sample_notes(tables: dict[str, pa.Table], paths: int, sampling: str) -> Iterator[str]:
    """Warnings about estimates that rest on few paths, or none."""
    cure = "Run more paths" + (", or use importance sampling." if sampling == "plain" else ".")
    members, layers = tables["members"], tables["layers"].to_pylist()
    if not paths or not any(tables["defaults"]["probability_upper"].to_pylist()):
        return

    def layer(row: dict[str, str]) -> str:
        return f"{row['layer']} of {row['ccp']} in {row['arrangement']}"

    seen = _column(members, "effective_paths")
    thin = _members(members, (seen > 0) & (seen < HANDFUL))
    thin += [layer(row) for row in layers if 0 < row["effective_paths"] < HANDFUL]
    if thin:
        yield (
            f"Some estimates rest on a handful of paths (under {HANDFUL}), so even their errors "
            f"are unsure: {listing(thin, 4)}. {cure}"
        )
    # More paths are no cure where losses pass every layer often, and never touch a member.
    arrangements = members["arrangement"].to_pylist()
    hit = set(compress(arrangements, seen.tolist()))
    hollow = {
        row["arrangement"]: None
        for row in layers
        if row["layer"] == UNCOVERED
        and row["effective_paths"] >= HANDFUL
        and row["arrangement"] not in hit
    }
    if hollow:
        yield (
            f"In {listing(hollow, 4)}, many paths left losses uncovered and none gave a member a "
            "loss. The members' zeros, and their blank expected shortfalls, do not mean safety."
        )
        members = members.filter([name not in hollow for name in arrangements])
    unseen_members = _column(members, "effective_paths") == 0
    if unhit := _members(members, unseen_members & (_column(members, "expected_exposure") > 0)):
        yield f"No path gave a loss to {listing(unhit, 4)}, so its zero is no estimate. {cure}"
    if unseen := [layer(r) for r in layers if not r["effective_paths"] and r["probability_upper"]]:
        yield f"No path reached {listing(unseen, 4)}: read probability_upper, not the zero."
    yield from tail_notes(members, cure)
    exposures = (table for name, table in tables.items() if name.endswith("_exposures"))
    if any(t[f"peak_{when}_margin"].null_count for t in exposures for when in ("before", "after")):
        yield f"A peak exposure is left blank where under {FEWEST_IN_TAIL} paths exceed it. {cure}"
