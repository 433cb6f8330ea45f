"""Check the request for a run, and start it."""

import os
from contextlib import ExitStack
from typing import Any

from fastclear.engine.settings import MOST_WEIGHTED_PATHS, Extent, Settings
from fastclear.errors import InputError
from fastclear.io.output import as_path
from fastclear.io.run_folder import MANIFEST, RunRecord, read_manifest, stored_scenario
from fastclear.io.run_writer import RunWriter, check_folder
from fastclear.io.scenario_file import ScenarioLike, as_scenario
from fastclear.model.scenario import Scenario
from fastclear.runs.checkpoints import check_same_run, stored_settings
from fastclear.runs.run import Recorder, Run
from fastclear.sampling.pieces import PathSource, new_engine
from fastclear.sampling.progress import Report, progress_reports
from fastclear.sampling.workers import Workers

DEFAULT_PATHS, DEFAULT_CAP = 10**6, 10**9


def start_run(
    scenario: ScenarioLike | None,
    paths: int | None,
    recorder: Recorder,
    *,
    precision: float | None = None,
    out: str | os.PathLike[str] | None = None,
    resume: bool = False,
    threads: int | None = None,
    executor: Any = None,
    chunk_paths: int | None = None,
    progress: bool | Report = False,
    **choices: Any,
) -> RunRecord:
    """The run, finished. `choices` are `Settings`, and `simulate` explains them all."""
    extent = Extent(
        paths=paths, precision=precision, resume=resume, threads=threads, chunk_paths=chunk_paths
    )
    given = {name: value for name, value in choices.items() if value is not None}
    settings = Settings(**given)
    folder = None if out is None else as_path(out)
    resume = extent.resume
    workers = Workers(extent.threads, executor)
    if folder is not None:
        check_folder(folder, resume)
    elif resume:
        raise InputError("resume: needs the run's folder. Give it as --out.")
    model = None if scenario is None else as_scenario(scenario)

    with ExitStack() as stack:
        writer = None
        if folder is not None and (folder / MANIFEST).exists():
            # Refuse a folder that is not ours to write before putting a lock in it.
            read_manifest(folder)
            writer = stack.enter_context(RunWriter(folder, resume))
            model, settings, extent = _as_stored(writer, model, given, extent)
        if model is None:
            absent = f", and {folder} holds no run to resume" if resume else ""
            raise InputError(f"scenario: is missing{absent}. Name a scenario file, or dealers.")
        if "peak_confidence" in given and "exposures" not in given and not settings.exposures:
            raise InputError(
                "peak_confidence: applies only to exposures. Add --exposures, or set "
                "tail_confidence for the level of loss VaR and expected shortfall."
            )
        wanted = _wanted(extent)
        if settings.sampling == "importance" and wanted > MOST_WEIGHTED_PATHS:
            raise InputError(f"paths: importance sampling takes at most {MOST_WEIGHTED_PATHS:,}.")
        engine = new_engine(model, settings, workers.engine_threads, streaming=folder is not None)
        # A new folder is made only now, when nothing is left to refuse.
        if folder is not None and writer is None:
            writer = stack.enter_context(RunWriter(folder, resume))
            if writer.manifest:
                _as_stored(writer, model, dict(settings), extent.replace(paths=wanted))
        source = PathSource(engine, workers, extent.chunk_paths)
        report = stack.enter_context(progress_reports(progress))
        return Run(source, wanted, extent.precision, writer, report, recorder).finish()


def _wanted(extent: Extent) -> int:
    return extent.paths or (DEFAULT_CAP if extent.precision else DEFAULT_PATHS)


def _as_stored(
    writer: RunWriter, scenario: Scenario | None, given: dict[str, Any], extent: Extent
) -> tuple[Scenario, Settings, Extent]:
    """Fill in a request from the stored run, and check that the two agree."""
    manifest = writer.manifest or read_manifest(writer.folder)
    stored = stored_scenario(writer.folder, manifest)
    settings = stored_settings(manifest).replace(**given)
    check_same_run(writer.folder, manifest, stored, scenario or stored, settings)
    if extent.paths is extent.precision is None:
        extent = extent.replace(paths=manifest["requested_paths"], precision=manifest["precision"])
    if _wanted(extent) < manifest["paths"]:
        raise InputError(
            f"paths: {writer.folder} already has {manifest['paths']:,}, and a run cannot shrink. "
            "Ask for at least as many, or start a new run in another folder."
        )
    return scenario or stored, settings, extent
