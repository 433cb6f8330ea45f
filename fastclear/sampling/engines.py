"""An engine for a run's settings, with the mixture that importance sampling needs."""

from fastclear.engine.engine import Engine
from fastclear.engine.settings import Settings
from fastclear.model.scenario import Scenario
from fastclear.sampling.importance.mixture import tune_tilts


def new_engine(
    scenario: Scenario,
    settings: Settings,
    threads: int = 1,
    streaming: bool = False,
    tracing: bool = False,
) -> Engine:
    return Engine(scenario, settings, threads, streaming, tracing, tune_tilts)
