"""`simulate`: a run of paths, finished with sound means and verdicts."""

import os
from functools import partial
from typing import Any, Literal

from fastclear.io.scenario_file import ScenarioLike
from fastclear.questions.losses.finishing import finished
from fastclear.questions.losses.read import judged
from fastclear.questions.losses.result import RunResult
from fastclear.questions.losses.sample import sample_paths
from fastclear.sampling.progress import Report
from fastclear.sampling.workers import Workers


def simulate(
    scenario: ScenarioLike | None = None,
    paths: int | None = None,
    *,
    seed: int | None = None,
    sampling: Literal["plain", "importance"] | None = None,
    precision: float | None = None,
    tail_confidence: float | None = None,
    exposures: bool | None = None,
    peak_confidence: float | None = None,
    causes: bool | None = None,
    out: str | os.PathLike[str] | None = None,
    resume: bool = False,
    threads: int | None = None,
    executor: Any = None,
    chunk_paths: int | None = None,
    progress: bool | Report = False,
) -> RunResult:
    """Simulate every arrangement of a scenario on the same paths.

    Where the paths are too few for a mean, the means come from the methods of `compare`. Then
    `means_from` is "compare", and only `sample_loss` is the mean of the paths.

    An argument left at None takes the default below or, on resuming, the stored run's value;
    `paths` and `precision` take theirs only if both are None. The last four arguments never change
    a number.

    Args:
        scenario: A `Scenario`, a scenario file or a bundled name.
        paths: How many: 1,000,000. With `precision` it is the cap: 1,000,000,000.
        seed: A whole number from 0 to 2**64 - 1: 1.
        sampling: "plain", or "importance" to aim at losses and weigh the paths.
        precision: Stop when each member's expected loss has this relative standard error.
        tail_confidence: The level of `loss_var` and `loss_es`: 0.999.
        exposures: Whether to draw every netting set, for distributions of exposure: False.
        peak_confidence: The level of peak exposure: 0.99.
        causes: Whether to keep what each defaulter leaves unpaid on each path: False. The rows
            go to `out`, or without one are held in memory.
        out: A new or empty folder, which gets the tables and every non-zero loss.
        resume: Carry on, extend or repair the run in `out`; start it if there is none.
        threads: By default every CPU; with an `executor`, one for each task.
        executor: A `concurrent.futures` executor or a Dask `Client`, to compute the paths.
        chunk_paths: Roughly how many paths to compute at a time. By default it adapts.
        progress: Whether to show a bar; or a function to call with the paths done and wanted.

    Returns:
        The tables `members`, `totals`, `comparison`, `ccps`, `layers`, `member_layers`, `links`,
        `defaults`, `contagion`, `worst_paths` and `exceedance`; and, where they apply, `groups`,
        `accounts` and those of exposure. With `out`, `losses` has every non-zero loss. With
        `causes`, the dataset of that name has `path`, `arrangement`, `member`, `unpaid` and
        `weight`.

    Examples:
        >>> import fastclear as fc
        >>> result = fc.simulate("dealers", paths=10_000, seed=1)
        >>> result.complete, result.paths
        (True, 10000)
    """
    run = sample_paths(
        scenario,
        paths,
        seed=seed,
        sampling=sampling,
        precision=precision,
        tail_confidence=tail_confidence,
        exposures=exposures,
        peak_confidence=peak_confidence,
        causes=causes,
        out=out,
        resume=resume,
        threads=threads,
        executor=executor,
        chunk_paths=chunk_paths,
        progress=progress,
        last_step=partial(finished, Workers(threads, executor)),
    )
    return judged(run)
