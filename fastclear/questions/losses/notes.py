"""What a reader of sampled losses must be told."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from fastclear.errors import listing
from fastclear.estimate import FEWEST_IN_TAIL
from fastclear.notes import Note
from fastclear.plan.plan import Plan
from fastclear.plan.sets import Flags
from fastclear.quadrature.debts import MOST_CLAIMS
from fastclear.questions.losses.judged import estimates
from fastclear.runs.notes import HANDFUL
from fastclear.show.result import Result
from fastclear.wording import label

_NAMED_MEANS = (("members", "member", "expected_loss"), ("groups", "group", "expected_unpaid"))
ZERO_VAR = Note(
    "tails:zero-var",
    "A VaR of 0 means that a loss is rarer than the VaR's level, not that there is no risk. Read "
    "the expected shortfall.",
)


def survivor_notes(plan: Plan) -> Iterator[Note]:
    """Why `loss_if_survives` is null, if it is."""
    if plan.scenario.contagion:
        text = "Under contagion, who survives depends on the losses: none is given on survival."
        yield Note("survivors:contagion", text)
    elif 1 in plan.pd:
        text = "A member that is certain to default has no loss conditional on survival."
        yield Note("survivors:certain-default", text)


def integral_notes(plan: Plan) -> Iterator[Note]:
    """Where the integral for `loss_if_survives` is not tried."""
    if large := [each.name for each in plan.arrangements if 2 * each.bilateral.count > MOST_CLAIMS]:
        yield Note(
            "survivors:too-many-sets",
            f"In {listing(large)}, the loss conditional on survival is left blank: with over "
            f"{MOST_CLAIMS // 2:,} bilateral netting sets it would take too long.",
        )


def tail_notes(members: pa.Table, cure: str) -> Iterator[Note]:
    """Why a VaR or an expected shortfall in a table of members is blank, or zero."""
    var, shortfall = (members[name].to_numpy() for name in ("loss_var", "loss_es"))
    if blank := _named(members, "member", np.isnan(shortfall)):
        what = "VaR and expected shortfall are" if np.isnan(var).any() else "Expected shortfall is"
        yield Note(
            "tails:blank",
            f"{what} left blank where fewer than {FEWEST_IN_TAIL} paths lie in the tail, or a loss "
            f"is vastly larger than the member's positions: {listing(blank, 2)}. {cure}",
        )
    if ((var == 0) & (shortfall != 0)).any():
        yield ZERO_VAR


def layer_notes(layers: list[dict[str, Any]]) -> Iterator[Note]:
    """The rows of `layers` that a handful of paths reached, or none."""
    if thin := [
        f"{row['layer']} of {row['ccp']} in {row['arrangement']}"
        for row in layers
        if row["effective_paths"] < HANDFUL and row["probability_upper"]
    ]:
        text = f"Few paths, or none, reached {listing(thin, 4)}: only a bound is known."
        yield Note("layers:thin", text)


def sample_notes(run: Result) -> Iterator[Note]:
    """The estimates of a run that rest on few paths, or none."""
    if not run.paths or not any(run.defaults["probability_upper"].to_pylist()):
        return
    cure = "Run more paths" + (", or use importance sampling." if run.sampling == "plain" else ".")
    for name, key, column in _NAMED_MEANS:
        table = run.tables.get(name)
        if table and (thin := _named(table, key, is_thin(table, column))):
            yield Note(
                f"thin:{name}",
                f"Under {HANDFUL} paths are behind the {label(column)} of {listing(thin, 4)}, so "
                f"its error is wide, or blank if no path is. {cure}",
            )
    yield from layer_notes(run.layers.to_pylist())
    yield from tail_notes(run.members, cure)
    exposures = (table for name, table in run.tables.items() if name.endswith("_exposures"))
    if any(t[f"peak_{when}_margin"].null_count for t in exposures for when in ("before", "after")):
        text = f"A peak exposure is left blank where under {FEWEST_IN_TAIL} paths exceed it."
        yield Note("peaks:blank", f"{text} {cure}")


def is_thin(table: pa.Table, column: str, fewest: int = HANDFUL) -> Flags:
    """A mean over its error is about the root of its effective paths. A null error is unseen."""
    mean = estimates(table, column)
    return ~(mean.value**2 >= fewest * mean.error**2)


def _named(table: pa.Table, key: str, chosen: Flags) -> list[str]:
    rows = table.select(["arrangement", key]).filter(chosen).to_pylist()
    return [f"{row[key]} in {row['arrangement']}" for row in rows]
