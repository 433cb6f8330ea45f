"""The points of a sweep, from Python or as typed on a command line: `dependence.dof=3:9:2`."""

import math
import re
from collections import ChainMap
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from datetime import date
from decimal import Decimal, InvalidOperation
from itertools import islice, product
from operator import itemgetter
from typing import Any

import numpy as np
import pyarrow as pa

from fastclear.errors import InputError
from fastclear.model.keys import Path, resolve_all
from fastclear.model.scenario import Scenario
from fastclear.questions.evaluate import Point
from fastclear.tables.values.numbers import one_number

MOST_POINTS = 100_000
_TOO_MANY = f"a sweep has at most {MOST_POINTS:,} points"
_WORDS = {"none": None, "true": True, "false": False}
# A name in brackets or quotes may hold a comma or an equals sign.
_KEY = r"""(?:\[[^\]]*\]|"[^"]*"|[^,=])+"""


class Grid:
    """Every combination of the axes' values. The last axis moves fastest."""

    def __init__(self, scenario: Scenario, vary: Mapping[Any, Iterable[Any]]) -> None:
        if not isinstance(vary, Mapping) or not vary:
            raise InputError('nothing to vary. Give keys and values: {"dependence.dof": [3, 4]}.')
        self.paths = resolve_all(scenario, [key for keys in vary for key in as_keys(keys)])
        self.axes = [_axis(as_keys(keys), values, self.paths) for keys, values in vary.items()]
        self.shape = [len(axis) for axis in self.axes]
        if (size := math.prod(self.shape)) > MOST_POINTS:
            raise InputError(f"{_TOO_MANY}, but this has {size:,}. Use a coarser grid.")
        self.points = [dict(ChainMap(*reversed(parts))) for parts in product(*self.axes)]

    def extremes(self) -> Iterator[Point]:
        """The few points at which a bad value is likely to show, before any long work."""
        start = self.points[0]
        for axis in self.axes:
            for key in axis[0]:
                numbers = [part for part in axis if isinstance(part[key], int | float)]
                numbers.sort(key=itemgetter(key))
                words = {part[key]: part for part in axis if not isinstance(part[key], int | float)}
                yield from (start | part for part in (*numbers[:1], *numbers[-1:], *words.values()))

    def column(self, key: str) -> pa.Array:
        """The key's value at every point: text if numbers and words are mixed."""
        values = [point[key] for point in self.points]
        try:
            return pa.array(values)
        except (pa.ArrowException, OverflowError):
            return pa.array([None if value is None else str(value) for value in values])


def as_keys(keys: Any) -> tuple[str, ...]:
    """One key, or several that move together."""
    if isinstance(keys, tuple | list) and not keys:
        raise InputError("no key is given. Name one, such as dependence.dof.")
    return tuple(keys) if isinstance(keys, tuple | list) else (keys,)


def _as_value(value: Any, path: Path) -> Any:
    """A parameter's value as a scenario file would have it: "1%" is 0.01, and a day is text."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, date):
        return value.isoformat()[:10]
    if isinstance(value, str) and path[-1] not in ("start", "end", "as_of"):
        with suppress(InputError):
            return int(value) if value.isdecimal() else one_number(value)
    return value


def _axis(keys: tuple[str, ...], values: Any, paths: dict[str, list[Path]]) -> list[Point]:
    name = ", ".join(keys)
    if isinstance(values, pa.Array | pa.ChunkedArray):
        values = values[: MOST_POINTS + 1].to_pylist()
    if isinstance(values, str | bytes | Mapping | set) or not isinstance(values, Iterable):
        raise InputError(f"{name}: needs a list of values, but has {values!r:.60}. Put it in [].")
    given = list(islice(values, MOST_POINTS + 1))
    if len(given) > MOST_POINTS:
        raise InputError(f"{name}: {_TOO_MANY}, but this key alone has more. Use a coarser grid.")
    if not given:
        raise InputError(f"{name}: has no values. Give at least one.")
    axis = []
    for value in given:
        each = value if isinstance(value, tuple | list) else [value] * len(keys)
        point = {key: _as_value(v, paths[key][0]) for key, v in zip(keys, each, strict=False)}
        are_plain = all(isinstance(v, float | int | str | None) for v in point.values())
        if len(each) != len(keys) or not are_plain:
            raise InputError(f"{name}: needs one number or word for each key, not {value!r:.60}.")
        if any(isinstance(v, float) and not math.isfinite(v) for v in point.values()):
            raise InputError(f"{name}: {value!r} is not a finite number. Remove it.")
        axis.append(point)
    return axis


def parse_keys(text: str) -> tuple[str, ...]:
    """Keys that move together, with commas between them."""
    return tuple(key.strip() for key in re.findall(_KEY, text))


def parse_grid(settings: list[str]) -> dict[tuple[str, ...], list[Any]]:
    """Each setting is `KEY[,KEY...]=VALUES`: numbers, words and ranges, with commas between."""
    grid: dict[tuple[str, ...], list[Any]] = {}
    for setting in settings:
        if not (found := re.fullmatch(rf"({_KEY}(?:,{_KEY})*)=(.+)", setting)):
            raise InputError(f"--vary {setting}: write KEY=VALUES, as in dependence.dof=3,4,8.")
        if (keys := parse_keys(found[1])) in grid:
            raise InputError(f"--vary {found[1]} is given twice. Put all its values in one list.")
        grid[keys] = [v for part in found[2].split(",") for v in _values(part.strip(), setting)]
    return grid


def _decimal(text: str) -> Decimal:
    try:
        return Decimal(text)
    except InvalidOperation:
        return Decimal(f"{one_number(text):.15g}")


def _values(text: str, setting: str) -> list[Any]:
    if not text:
        raise InputError(f"--vary {setting}: a value is missing. Remove the spare comma.")
    if ":" not in text:
        for kind in (int, float):
            with suppress(ValueError):
                return [kind(text)]
        return [_WORDS.get(text.casefold(), text)]
    try:
        # Decimals, so that 0.1:0.3:0.1 ends on 0.3 exactly.
        first, last, step = map(_decimal, (text if text.count(":") > 1 else f"{text}:1").split(":"))
        steps = (last - first) / step
        if not steps.is_finite() or steps < 0:
            raise InvalidOperation
    except (ArithmeticError, ValueError):
        cure = "Write FIRST:LAST:STEP, with a step that leads from one to the other."
        raise InputError(f"--vary {setting}: {text} is not a range. {cure}") from None
    if text.count(":") == 1 and (first != int(first) or last != int(last)):
        raise InputError(f"--vary {setting}: {text} needs a step, as in {text}:0.01.")
    if steps >= MOST_POINTS:
        raise InputError(f"--vary {setting}: over {MOST_POINTS:,} points. Use a longer step.")
    kind = int if first == int(first) and step == int(step) else float
    return [kind(first + n * step) for n in range(int(steps) + 1)]
