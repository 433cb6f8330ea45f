"""Save a run's totals, and take them up again."""

from pathlib import Path

import numpy as np
import pyarrow as pa

from fastclear.engine.engine import Engine
from fastclear.engine.settings import Settings
from fastclear.engine.shares import as_arrow
from fastclear.engine.totals import Tails, Totals
from fastclear.errors import InputError, raise_if_any
from fastclear.io.files import read_arrow
from fastclear.io.run_folder import Manifest
from fastclear.io.stored_scenario import differences
from fastclear.kernels.philox import STREAM_VERSION
from fastclear.model.scenario import Scenario
from fastclear.runs.first_layout import from_first_layout

# Raise this when the stored sums change their meaning. A run whose layout cannot be converted
# adds up its paths anew.
_LAYOUT = 3
# The first layout lacks the sums for loss_if_survives. They are worth this many seconds.
_QUICK = 60


def about_state(totals: Totals, engine: Engine) -> dict[str, int]:
    return {"paths": totals.paths, "segment": engine.segment, "layout": _LAYOUT}


def state_table(totals: Totals) -> pa.Table:
    """One row, with a list for each of the arrays."""
    arrays = {"sums": totals.sums, **vars(totals.tails)}
    return pa.table(
        {
            name: pa.LargeListArray.from_arrays(
                as_arrow(np.array([0, values.size], np.int64)), as_arrow(values.ravel())
            )
            for name, values in arrays.items()
        }
    )


def is_added_anew(manifest: Manifest) -> bool:
    """Whether a run of the first layout is so short that its paths are best added up again."""
    return bool(manifest["state"]["layout"] == 1 and manifest["seconds"] < _QUICK)


def stored_totals(folder: Path, manifest: Manifest, engine: Engine) -> Totals | None:
    """The totals at the last checkpoint, or None if they are damaged or laid out another way."""
    state, empty = manifest["state"], engine.empty_totals()
    table = read_arrow(folder, state)
    if table is None or state["segment"] != engine.segment or state["layout"] not in (1, _LAYOUT):
        return None
    if is_added_anew(manifest):
        return None
    sums, bins, counts, worst = (
        table[name].chunk(0).values.to_numpy() for name in ("sums", "bins", "counts", "worst")
    )
    if state["layout"] == 1:
        sums = from_first_layout(sums, engine)
    if sums is None or sums.size != empty.sums.size or worst.size != empty.tails.worst.size:
        return None
    counts = counts.reshape(-1, empty.tails.counts.shape[1])
    tails = Tails(bins, counts, worst.reshape(empty.tails.worst.shape))
    return Totals(state["paths"], sums, [tails])


def check_random_stream(version: int, folder: object) -> None:
    if version != STREAM_VERSION:
        raise InputError(
            f"{folder} was drawn with random-stream version {version}, and this fastclear has "
            f"version {STREAM_VERSION}. Its tables still open. To draw its paths again, use the "
            "fastclear version in its manifest."
        )


def check_same_run(
    folder: Path, manifest: Manifest, stored: Scenario, given: Scenario, settings: Settings
) -> None:
    """Refuse to carry on a run with anything that would have given other numbers."""
    check_random_stream(manifest["random_stream"], folder)
    found = differences(stored, given)[:10] + [
        f"{name} was {manifest[name]!r}, and is now {value!r}"
        for name, value in settings
        if manifest[name] != value
    ]
    cure = "Leave it as it was, or start a new run in another folder."
    raise_if_any(f"cannot resume {folder}: {difference}. {cure}" for difference in found)
