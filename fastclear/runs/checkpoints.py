"""Save a run's totals, and take them up again."""

from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from fastclear.engine.engine import Engine
from fastclear.engine.rows import as_arrow
from fastclear.engine.settings import Settings
from fastclear.engine.totals import Tails, Totals
from fastclear.errors import InputError, raise_if_any
from fastclear.io import NEWEST_FORMAT
from fastclear.io.files import read_arrow
from fastclear.io.run_folder import Manifest, read_manifest
from fastclear.io.stored_scenario import differences
from fastclear.kernels.random.philox import STREAM_VERSION
from fastclear.model.scenario import Scenario
from fastclear.quadrature.exposure import posted_columns
from fastclear.sampling.pieces import new_engine
from fastclear.version import __version__

# Raise this when the stored sums change. A run with another layout adds up its paths anew.
_LAYOUT = 4
# Another CPU rounds differently.
_ROUNDING = 1e-3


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


def stored_totals(folder: Path, manifest: Manifest, engine: Engine) -> Totals | None:
    """The totals at the last checkpoint, or None if they are damaged or laid out another way."""
    state = manifest["state"]
    empty = engine.empty_totals()
    table = read_arrow(folder, state)
    if table is None or state["segment"] != engine.segment or state["layout"] != _LAYOUT:
        return None
    sums, bins, counts, worst = (
        table[name].chunk(0).values.to_numpy() for name in ("sums", "bins", "counts", "worst")
    )
    if sums.size != empty.sums.size or worst.size != empty.tails.worst.size:
        return None
    counts = counts.reshape(-1, empty.tails.counts.shape[1])
    tails = Tails(bins, counts, worst.reshape(empty.tails.worst.shape))
    return Totals(state["paths"], sums, [tails])


def stored_settings(manifest: Manifest) -> Settings:
    """One that an earlier format lacks has its default."""
    return Settings(**{name: manifest[name] for name in Settings.model_fields if name in manifest})


def check_random_stream(version: int, folder: object) -> None:
    if version != STREAM_VERSION:
        raise InputError(
            f"{folder} was drawn with random-stream version {version}, and this fastclear has "
            f"version {STREAM_VERSION}. Its tables still open. To draw its paths again, use the "
            "fastclear version in its manifest."
        )


def check_replayable(run: Any) -> None:
    """Refuse to replay a run whose paths would now come out differently.

    It is a `RunRecord`, or a result with the same `scenario` and `details`.
    """
    folder = run.details.get("folder")
    check_random_stream(run.details["random_stream"], folder or "the run")
    if folder and run.scenario and Path(folder).exists():
        _check_same_paths(Path(folder), read_manifest(Path(folder)), run.scenario)


def _check_same_paths(folder: Path, manifest: Manifest, scenario: Scenario) -> None:
    """Another release may have had another sampler, or a fault. Margins and worst paths show it.

    Releases may share a version number, so that vouches for a run only if its table is damaged.
    """
    worst = read_arrow(folder, manifest["tables"]["worst_paths"])
    members = read_arrow(folder, manifest["tables"]["members"])
    engine = new_engine(scenario, stored_settings(manifest))
    if worst is None:
        release = manifest["format"], manifest["versions"].get("fastclear")
        repeats = release == (NEWEST_FORMAT, __version__)
    else:
        repeats = _come_again(worst, engine)
    if not repeats or _margins_differ(members, engine):
        raise InputError(
            f"{folder} was saved by another release, and this one cannot repeat its paths. Its "
            "tables and losses still open. To replay or extend it, run it again into a new folder."
        )


def _margins_differ(members: pa.Table | None, engine: Engine) -> bool:
    """A corrected rule may change the margins of only those who are on no worst path."""
    posted = (posted_columns(engine.plan, each) for each in engine.plan.arrangements)
    today = np.concatenate([columns["initial_margin"][engine.order] for columns in posted])
    return members is not None and not np.allclose(today, members["initial_margin"], 1e-6, 0)


def _come_again(worst_paths: pa.Table, engine: Engine) -> bool:
    """Whether each arrangement's worst path still has its weight, and leaves as much unpaid."""
    rows = worst_paths.to_pylist()
    for number, name in enumerate(engine.scenario.arrangements):
        if row := next((row for row in rows if row["arrangement"] == name), None):
            engine.run(row["path"] - row["path"] % engine.segment, row["path"] + 1)
            unpaid, _, _, weight = engine.drain().worst[number, 0]
            if not np.allclose([unpaid, weight], [row["unpaid"], row["weight"]], _ROUNDING, 0):
                return False
    return True


def check_same_run(
    folder: Path, manifest: Manifest, stored: Scenario, given: Scenario, settings: Settings
) -> None:
    """Refuse to carry on a run with anything that would have given other numbers."""
    check_random_stream(manifest["random_stream"], folder)
    found = differences(stored, given)[:10] + [
        f"{name} was {was!r}, and is now {getattr(settings, name)!r}"
        for name, was in stored_settings(manifest)
        if was != getattr(settings, name)
    ]
    cure = "Leave it as it was, or start a new run in another folder."
    raise_if_any(f"cannot resume {folder}: {difference}. {cure}" for difference in found)
    _check_same_paths(folder, manifest, stored)
