"""Split a sweep's work, so that an arrangement is worked out again only when a key changes it."""

from collections.abc import Iterator
from typing import NamedTuple

from fastclear.model.keys import Path
from fastclear.model.scenario import Scenario
from fastclear.questions.evaluate import Point
from fastclear.questions.vary.grid import Grid

_LAYER_KEYS = ("layers", "skin_in_the_game", "assessment_multiple", "haircut_gains")
# The most points that share paths. Each adds to the work of every path.
_MOST_TOGETHER = 16
# For each arrangement, the number of the first point at which it has the same figures.
Sources = dict[str, int]


class Job(NamedTuple):
    """The arrangements to work out at one point. The first is the baseline."""

    number: int
    point: Point
    arrangements: list[str]


def sources_of(scenario: Scenario, grid: Grid, separable: bool) -> Iterator[Sources]:
    """Those of each point. If `separable`, an arrangement needs no other but the baseline."""
    baseline = next(iter(scenario.arrangements))
    # One CCP's P&L can be the whole scenario's history.
    separable = separable and all(ccp.pnl is None for ccp in scenario._ccps)

    def changes(path: Path, name: str) -> bool:
        return not separable or path[0] != "arrangements" or path[1] in (baseline, name)

    changing = {
        name: [key for key, paths in grid.paths.items() if any(changes(x, name) for x in paths)]
        for name in scenario.arrangements
    }
    first: dict[str, int] = {}
    for number, point in enumerate(grid.points):
        yield {
            name: first.setdefault(repr([name, *(point[key] for key in keys)]), number)
            for name, keys in changing.items()
        }


def batches(grid: Grid, sources: list[Sources], share_paths: bool) -> Iterator[list[Job]]:
    """Layers decide only who bears a loss, so jobs that differ in those alone can `share_paths`."""
    apart = [key for key, paths in grid.paths.items() if not all(map(_is_of_layers, paths))]
    together: dict[object, list[Job]] = {}
    for number, point in enumerate(grid.points):
        if number in sources[number].values():
            baseline, *others = sources[number]
            names = [baseline, *(name for name in others if sources[number][name] == number)]
            batch = repr([point[key] for key in apart]) if share_paths else number
            together.setdefault(batch, []).append(Job(number, point, names))
    for jobs in together.values():
        for start in range(0, len(jobs), _MOST_TOGETHER):
            yield jobs[start : start + _MOST_TOGETHER]


def _is_of_layers(path: Path) -> bool:
    return len(path) > 5 and path[4] == "waterfall" and path[5] in _LAYER_KEYS
