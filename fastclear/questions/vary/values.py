"""Keys and values as they are typed on a command line: `dependence.dof=3:9:2`."""

import re
from decimal import Decimal, InvalidOperation
from typing import Any

from fastclear.errors import InputError
from fastclear.questions.vary.grid import MOST_POINTS
from fastclear.tables.values.numbers import one_number

_WORDS = {"none": None, "true": True, "false": False}
# A name in brackets or quotes may hold a comma or an equals sign.
_KEY = r"""(?:\[[^\]]*\]|"[^"]*"|[^,=])+"""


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
            try:
                return [kind(text)]
            except ValueError:
                continue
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
