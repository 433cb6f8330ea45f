"""What a run's own paths say, as a result."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from fastclear.engine.engine import Engine
from fastclear.engine.totals import Totals
from fastclear.estimate import few_paths_error
from fastclear.io.run_folder import RunRecord
from fastclear.io.scenario_file import ScenarioLike
from fastclear.questions.losses.notes import sample_notes, survivor_notes
from fastclear.questions.losses.result import RunResult, run_result
from fastclear.runs.notes import HANDFUL, scenario_notes
from fastclear.runs.start import start_run
from fastclear.runs.summary import Summary

# Amends the result of a complete run, before it is stored.
LastStep = Callable[[RunResult, Engine, Totals], RunResult]
_MEANS = ("expected_loss", "expected_unpaid", "expected_use")


def sample_paths(
    scenario: ScenarioLike | None = None,
    paths: int | None = None,
    *,
    last_step: LastStep | None = None,
    **options: Any,
) -> RunResult:
    """The `options` are those of `simulate`."""
    return run_result(start_run(scenario, paths, partial(_record, last_step), **options))


def _widened(table: pa.Table) -> pa.Table:
    """A handful of paths tell too little of their own spread, so such a mean's error is wider."""
    for name in _MEANS:
        if (at := table.schema.get_field_index(f"{name}_se")) >= 0:
            error = few_paths_error(table[name].to_numpy(), table[at].to_numpy(), HANDFUL)
            table = table.set_column(at, table.field(at), pa.array(error, mask=np.isnan(error)))
    return table


def _record(last_step: LastStep | None, summary: Summary, details: dict[str, Any]) -> RunRecord:
    engine = summary.engine
    declared = RunResult.declared()
    tables = {name: _widened(declared[name].build(x)) for name, x in summary.tables().items()}
    notes = [*scenario_notes(engine.scenario), *engine.plan.notes, *survivor_notes(engine.plan)]
    run = RunResult("simulate", tables, engine.scenario, tuple(notes), details)
    if run.complete and last_step:
        run = last_step(run, engine, summary.totals)
    run = replace(run, notes=(*run.notes, *sample_notes(run)))
    return RunRecord(run.tables, engine.scenario, run.notes, run.details)
