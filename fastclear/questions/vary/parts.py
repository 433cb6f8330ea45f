"""Split a sweep's work, so that an arrangement is worked out again only when a key changes it."""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import pyarrow as pa

from fastclear.model.history import first_pnl
from fastclear.model.keys import Path
from fastclear.model.scenario import Scenario
from fastclear.questions.vary.evaluate import Point
from fastclear.questions.vary.grid import Grid
from fastclear.show.declared import rows_with

_LAYER_KEYS = ("layers", "skin_in_the_game", "assessment_multiple", "haircut_gains")
# The most points that share paths. Each adds to the work of every path.
_MOST_TOGETHER = 16


class Part(NamedTuple):
    """Arrangements that the same `keys` change. The first is the scenario's baseline."""

    names: tuple[str, ...]
    keys: tuple[str, ...]

    def of(self, point: Point) -> Point:
        return {key: point[key] for key in self.keys}

    def name(self, point: Point) -> str:
        """The same at all points where its figures are."""
        return repr((self.names, self.of(point)))


def _changes(path: Path, names: tuple[str, ...]) -> bool:
    return path[0] != "arrangements" or path[1] in names


def split(scenario: Scenario, grid: Grid, separable: bool) -> list[Part]:
    """`separable` says that a method's rows for an arrangement need no other but the baseline."""
    first, *others = scenario.arrangements
    # One CCP's P&L can be the whole scenario's history.
    if not (separable and others and first_pnl(scenario) is None):
        return [Part(tuple(scenario.arrangements), tuple(grid.paths))]
    groups: dict[tuple[str, ...], list[str]] = {}
    for name in others:
        changing = (
            k for k, paths in grid.paths.items() if any(_changes(p, (first, name)) for p in paths)
        )
        groups.setdefault(tuple(changing), []).append(name)
    return [Part((first, *names), keys) for keys, names in groups.items()]


def _is_of_layers(path: Path) -> bool:
    return len(path) > 5 and path[4] == "waterfall" and path[5] in _LAYER_KEYS


def batches(parts: list[Part], grid: Grid, share_paths: bool) -> Iterator[tuple[Part, list[Point]]]:
    """Each part, once for each combination of the keys that change it.

    Layers decide only who bears a loss, so points that differ in those alone can `share_paths`.
    """
    layers = [key for key, paths in grid.paths.items() if all(map(_is_of_layers, paths))]
    found: dict[str, tuple[Part, dict[str, Point]]] = {}
    for point in grid:
        for part in parts:
            rest = [point[key] for key in part.keys if not (share_paths and key in layers)]
            _, points = found.setdefault(repr((part, rest)), (part, {}))
            points[part.name(point)] = part.of(point)
    for part, points in found.values():
        for start in range(0, len(points), _MOST_TOGETHER):
            yield part, list(islice(points.values(), start, start + _MOST_TOGETHER))


def joined(scenario: Scenario, parts: list[Part], tables: list[pa.Table]) -> pa.Table:
    """One table from the same table of each part."""
    if len(parts) == 1 or "arrangement" not in tables[0].column_names:
        return tables[0]
    blocks = []
    for name in scenario.arrangements:
        table = next(x for part, x in zip(parts, tables, strict=True) if name in part.names)
        blocks.append(rows_with(table, arrangement=name))
    return pa.concat_tables(blocks).combine_chunks()
