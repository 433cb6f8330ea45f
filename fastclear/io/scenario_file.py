"""Scenario files."""

import os
import tomllib
from pathlib import Path

from fastclear.io.bundled import bundled_scenarios
from fastclear.model.scenario import Scenario

FORMAT = 1

ScenarioLike = Scenario | str | os.PathLike[str]


def load(source: str | os.PathLike[str]) -> Scenario:
    """Read a scenario file, or a bundled scenario by name."""
    path = Path(source)
    if not path.is_file():
        path = bundled_scenarios().get(str(source), path)
    fields = tomllib.loads(path.read_text())
    fields.pop("format")
    for key in ("members", "classes", "positions"):
        if key in fields["market"]:
            fields["market"][key] = path.parent / fields["market"][key]
    if "notionals" in (network := fields["market"].get("network", {})):
        network["notionals"] = path.parent / network["notionals"]
    return Scenario(**fields)


def as_scenario(scenario: ScenarioLike) -> Scenario:
    """What every public function takes: a scenario, its file, or a bundled name."""
    return scenario if isinstance(scenario, Scenario) else load(scenario)
