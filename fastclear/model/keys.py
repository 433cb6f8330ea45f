"""Dotted keys, such as `arrangements.cleared.ccps.North.margin.confidence`, and what they name."""

import re
from collections.abc import Iterable
from contextlib import suppress
from typing import Any, get_args

import pyarrow as pa

from fastclear.errors import InputError, listing, suggestion
from fastclear.model.arrangement import CCP
from fastclear.model.roster import Roster, Words
from fastclear.model.scenario import LABELS, Scenario
from fastclear.model.sectors import label_columns
from fastclear.model.spec import Spec
from fastclear.model.waterfall import Layer, Waterfall

# The steps from a scenario to one parameter. In a table they are the column, then perhaps a row.
Path = tuple[str | int, ...]

MEMBER_COUNT: Path = ("market", "members", "count")
_STEP = re.compile(r"""\.?\[["']?(.+?)["']?\]|(?:^|\.)(?:"(.+?)"|'(.+?)'|([^.\[\]]+))""")
_TABLES = {"members": "member", "classes": "asset_class"}
_NOT_PARAMETERS = {
    *(*LABELS, "name", "unit", "between", "members", "region", "shape", "moves", "prices"),
    *("positions", "notionals", "accounts", "pnl", "liquidation", "contributions"),
}
# Groups of settings that have no defaults, so a sweep can change them but not bring them in.
_NO_DEFAULTS = ("network", "history", "stressed")
# What may stand before a key that was begun in the middle.
_SECTIONS = (
    *("dependence", "market", "market.members", "market.classes", "market.network", "contagion"),
    *("cost", "arrangements", "arrangements.*", "arrangements.*.ccps.*"),
    *("arrangements.*.ccps.*.margin", "arrangements.*.ccps.*.waterfall"),
)


class _Unknown(Exception):
    """A step that leads nowhere."""


def resolve(scenario: Scenario, key: str) -> list[Path]:
    """The parameters that `key` names: several if it has a `*`."""
    if not isinstance(key, str):
        raise InputError(f'a key is text, such as "dependence.dof", but one is {key!r}.')
    found = list(_STEP.finditer(key := key.strip()))
    if not found or "".join(step[0] for step in found) != key:
        raise InputError(f"{key!r} is not a dotted key. Write one such as dependence.dof.")
    steps = [next(filter(None, step.groups())) for step in found]
    try:
        paths = _walk(scenario, scenario, (), steps)
    except _Unknown as error:
        raise InputError(f"{key}: {error}{_whole_key(scenario, key, steps)}") from None
    if MEMBER_COUNT in paths and scenario.market.network is None:
        raise InputError(
            f"{key}: the number of members can vary only in a generated network. "
            "Give market.network in place of market.positions."
        )
    return paths


def resolve_all(scenario: Scenario, keys: Iterable[str]) -> dict[str, list[Path]]:
    """Each key's parameters. No parameter may be set twice."""
    paths: dict[str, list[Path]] = {}
    owner: dict[Path, str] = {}
    for key in keys:
        found = resolve(scenario, key)
        if clash := next((owner[path] for path in found if path in owner), None):
            raise InputError(f"{clash} and {key} set the same parameter. Remove one.")
        paths[key] = found
        owner |= dict.fromkeys(found, key)
    return paths


def _whole_key(scenario: Scenario, key: str, steps: list[str]) -> str:
    for section in _SECTIONS:
        with suppress(_Unknown):
            _walk(scenario, scenario, (), [*section.split("."), *steps])
            return f" A key starts at the top of the file, as in '{section}.{key}'."
    return ""


def part_of(spec: Spec, field: str) -> Any:
    """What a field holds, or stands for: the usual four layers, or a group's defaults."""
    if isinstance(spec, Waterfall) and field == "layers":
        return spec._every_layer()
    if (value := getattr(spec, field)) is None and field not in _NO_DEFAULTS:
        for kind in get_args(type(spec).model_fields[field].annotation):
            if isinstance(kind, type) and issubclass(kind, Spec):
                return kind()
    return value


def _walk(scenario: Scenario, node: Any, path: Path, steps: list[str]) -> list[Path]:
    if len(path) == 2 and path[0] == "market" and path[1] in _TABLES:
        return _in_table(node, path, steps)
    children = _children(scenario, node, path)
    if children is None:
        if steps:
            raise _Unknown(f"{path[-1]} is one value, and has no {steps[0]!r}.")
        return [path]
    if not steps:
        raise _Unknown(f"is a group of settings. Add one of {listing(children)}.")
    step, *rest = steps
    if step == "*" and not isinstance(node, Spec):
        paths = []
        reasons = ["matches nothing, as there are none."]
        for place, child in dict(children.values()).items():
            if child is None:
                continue
            try:
                paths += _walk(scenario, child, (*path, place), rest)
            except _Unknown as error:
                reasons.append(str(error))
        if not paths:
            raise _Unknown(reasons[-1])
        return paths
    step = (Words if isinstance(node, Spec) else Roster)("key", children).spelling(step)
    if step not in children:
        where = f" in {path[-1]}" if path and isinstance(path[-1], str) else ""
        hint = suggestion(step, children)
        if dotted := [name for name in children if name.startswith(f"{step}.")]:
            hint = f"Put a name that has a dot in brackets: [{dotted[0]}]."
        raise _Unknown(f"there is no {step!r} to vary{where}. {hint}")
    place, child = children[step]
    return _walk(scenario, child, (*path, place), rest)


def _children(scenario: Scenario, node: Any, path: Path) -> dict[str, tuple[Any, Any]] | None:
    """Each word that may come next, with the step that it stands for and what is there."""
    if isinstance(node, Spec):
        fields = [field for field in type(node).model_fields if field not in _NOT_PARAMETERS]
        parts = {field: part_of(node, field) for field in fields}
        if path == ("market",):
            parts["members"] = scenario.market.members
        return {k: (k, x) for k, x in parts.items() if x is not None or k not in _NO_DEFAULTS}
    if isinstance(node, tuple):
        items = enumerate(node)
        named = {item.name: (n, item) for n, item in items if isinstance(item, CCP | Layer)}
        return named | {str(n): (n, item) for n, item in enumerate(node) if str(n) not in named}
    if not isinstance(node, dict):
        return None
    return {name: (name, child) for name, child in node.items()} | {
        name: (name, None) for name in _absent(scenario, path) if name not in node
    }


def _absent(scenario: Scenario, path: Path) -> list[str]:
    """Names that a mapping may gain: a class that a CCP does not clear, a region or a factor."""
    if path[0] == "arrangements" and len(path) == 5 and path[-1] == "classes":
        return scenario.market.class_names
    if path == ("market", "region_volatility"):
        return scenario.market.members["region"].drop_null().to_pylist()
    if path == ("dependence", "default_factors"):
        return label_columns(scenario.market)
    return []


def _in_table(table: pa.Table, path: Path, steps: list[str]) -> list[Path]:
    columns = [field.name for field in table.schema if pa.types.is_floating(field.type)]
    whole = columns
    if path[1] == "members":
        whole = list(dict.fromkeys([*columns, "annual_pd", "count"]))
    if len(steps) not in (1, 2):
        raise _Unknown(
            f"needs a column, as in {path[1]}.{columns[0]} or {path[1]}[NAME].{columns[0]}. "
            f"Choose from {listing(whole)}."
        )
    *row, name = steps
    name = Words("column", whole).spelling(name)
    if name not in (columns if row else whole):
        raise _Unknown(f"{path[1]} has no column {name!r} to vary. {suggestion(name, whole)}")
    if not row or row == ["*"]:
        return [(*path, name)]
    names = Roster("row", table[_TABLES[str(path[1])]].to_pylist())
    if row[0] not in names:
        raise _Unknown(f"there is no {row[0]!r} in {path[1]}. {suggestion(row[0], names.names)}")
    return [(*path, name, names.spelling(row[0]))]
