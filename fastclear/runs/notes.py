"""What a reader of a run's numbers must be told."""

from collections.abc import Iterator
from itertools import compress

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from fastclear.errors import listing
from fastclear.estimate import FEWEST_IN_TAIL
from fastclear.model.members import TRADING_DAYS
from fastclear.model.scenario import Scenario
from fastclear.notes import Note
from fastclear.show.result import Result
from fastclear.wording import days

# Below this many effective paths, a standard error is itself too noisy to trust.
HANDFUL = 30
_NAMED_MEANS = (("members", "member", "expected_loss"), ("groups", "group", "expected_unpaid"))
OUT_OF_RANGE = Note(
    "tails:out-of-range",
    "Some quantiles lie over 65,000 times above, or a billion times below, the size of the "
    "member's netting sets, and are not within 1%. Take them from the losses.",
)
ZERO_VAR = Note(
    "tails:zero-var",
    "A VaR of 0 means that a loss is rarer than the VaR's level, not that there is no risk. Read "
    "the expected shortfall.",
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
            text = f"Contagion never topples a member whose capital is blank: {listing(blank)}."
            yield Note("blank-capital", text)


def survivor_notes(scenario: Scenario, certain_default: bool) -> Iterator[str]:
    """Why `loss_if_survives` is null, if it is."""
    if scenario.contagion:
        text = "Under contagion loss_if_survives is null: who survives depends on the losses."
        yield Note("survivors:contagion", text)
    elif certain_default:
        text = "loss_if_survives is null for a member that is certain to default."
        yield Note("survivors:certain-default", text)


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
        yield Note(
            "tails:blank",
            f"{what} left blank where fewer than {FEWEST_IN_TAIL} paths lie in the tail: "
            f"{listing(blank, 2)}. {cure}",
        )
    if ((var == 0) & (shortfall != 0)).any():
        yield ZERO_VAR


def sample_notes(run: Result) -> Iterator[str]:
    """Warnings about estimates that rest on few paths, or none."""
    cure = "Run more paths" + (", or use importance sampling." if run.sampling == "plain" else ".")
    if not run.paths or not any(run.defaults["probability_upper"].to_pylist()):
        return
    yield from thin_notes(run.tables, cure)
    yield from tail_notes(run.members, cure)
    exposures = (table for name, table in run.tables.items() if name.endswith("_exposures"))
    if any(t[f"peak_{when}_margin"].null_count for t in exposures for when in ("before", "after")):
        text = f"A peak exposure is left blank where under {FEWEST_IN_TAIL} paths exceed it."
        yield Note("peaks:blank", f"{text} {cure}")


def thin_notes(tables: dict[str, pa.Table], cure: str) -> Iterator[Note]:
    """The members, groups and layers whose figures rest on a handful of paths, or none."""
    for name, key, column in _NAMED_MEANS:
        if name not in tables:
            continue
        rows = tables[name].select(["arrangement", key])
        value, error = (_column(tables[name], x) for x in (column, f"{column}_se"))
        if thin := rows.filter(~(value**2 >= HANDFUL * error**2)).to_pylist():
            names = listing([f"{row[key]} in {row['arrangement']}" for row in thin], 4)
            text = f"Under {HANDFUL} paths are behind the {column} of {names}, so even its error"
            yield Note(f"thin:{name}", f"{text} is unsure, and a zero is no proof. {cure}")
    if layers := [
        f"{row['layer']} of {row['ccp']} in {row['arrangement']}"
        for row in tables["layers"].to_pylist()
        if row["effective_paths"] < HANDFUL and row["probability_upper"]
    ]:
        text = f"Few paths, or none, reached {listing(layers, 4)}: read probability_upper."
        yield Note("layers:thin", text)
