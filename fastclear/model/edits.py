"""A scenario with some parameters changed."""

import re
from collections.abc import Iterator, Mapping
from itertools import count as count_from
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fastclear.errors import InputError
from fastclear.model import limits
from fastclear.model.arrangement import CCP
from fastclear.model.keys import MEMBER_COUNT, Path, part_of, resolve_all
from fastclear.model.scenario import Scenario
from fastclear.model.waterfall import SHORTHAND, Waterfall

Edits = Mapping[Path, Any]


def edited(scenario: Scenario, values: Mapping[str, Any]) -> Scenario:
    """Give dotted keys these values. A whole column of a table can also take an array.

    All the changes are made together, since some are valid only so: `copula` and `dof`.
    """
    paths = resolve_all(scenario, values)
    edits = {path: value for key, value in values.items() for path in paths[key]}
    if factors := [path for path in edits if path[:2] == ("dependence", "default_factors")]:
        # A new factor's column must be among the members' before their table is edited.
        scenario = _edit(scenario, dict.fromkeys(factors, 0.0))
    if MEMBER_COUNT in edits:
        scenario = _resized(scenario, edits[MEMBER_COUNT])
    rest = {path: value for path, value in edits.items() if path != MEMBER_COUNT}
    return _edit(scenario, rest) if rest else scenario


def _edit(node: Any, edits: Edits) -> Any:
    if () in edits:
        return edits[()]
    if isinstance(node, pa.Table):
        return _edit_table(node, edits)
    groups: dict[Any, dict[Path, Any]] = {}
    for path, value in edits.items():
        groups.setdefault(path[0], {})[path[1:]] = value
    if isinstance(node, tuple):
        return tuple(_edit(item, groups[n]) if n in groups else item for n, item in enumerate(node))
    if isinstance(node, dict):
        return node | {name: _edit(node.get(name), group) for name, group in groups.items()}
    changes = {name: _edit(part_of(node, name), group) for name, group in groups.items()}
    if isinstance(node, Waterfall) and "layers" in changes:
        # The layers now say what their shorthand did.
        changes = dict.fromkeys(SHORTHAND, 0) | changes
    return node.replace(**changes)


def _edit_table(table: pa.Table, edits: Edits) -> pa.Table:
    names = table.column(0).to_pylist()
    # Whole columns go first, so that a single member can be an exception.
    for path in sorted(edits, key=len):
        column, *row = path
        value = edits[path]
        if isinstance(value, bool) or not isinstance(value, int | float | np.ndarray):
            raise InputError(f"{column} needs a number, but is {value!r}.")
        if row and row[0] not in names:
            raise InputError(f"{row[0]!r} is not among the first {len(names)} members.")
        if column not in table.column_names:
            # A yearly pd for everyone takes the place of the pds that were given.
            table = table.rename_columns({"pd": column})
        cells = table[column].to_numpy().astype(np.float64)
        cells[names.index(row[0]) if row else slice(None)] = value
        place = table.column_names.index(column)
        table = table.set_column(place, column, pa.array(cells, from_pandas=True))
    return table


def _resized(scenario: Scenario, count: Any) -> Scenario:
    """Keep the first `count` members. To make more, copy the members in turn under new names."""
    if isinstance(count, bool) or not isinstance(count, int | float) or count % 1 or count < 2:
        raise InputError(f"the number of members must be a whole number from 2, but is {count!r}.")
    count = int(count)
    market = scenario.market
    limits.check_limit(count, limits.MEMBERS, "members", "Use fewer.")
    old = market.member_names
    names = [*old, *islice(_new_names(old), max(count - len(old), 0))][:count]
    model = np.arange(count) % len(old)
    members = market.members.take(model).set_column(0, "member", pa.array(names))

    network = market.network
    if network is not None and network.notionals is not None:
        copies = pa.table({"member": [old[row] for row in model], "copy": names})
        gross = network.notionals.join(copies, "member", join_type="inner", use_threads=False)
        gross = gross.drop_columns("member").rename_columns({"copy": "member"})
        network = network.replace(notionals=gross)
    regions = set(pc.unique(members["region"]).to_pylist())
    changes: dict[str, Any] = {"members": members, "network": network}
    if market.region_volatility:
        local = market.region_volatility.items()
        changes["region_volatility"] = {name: value for name, value in local if name in regions}

    def refit(ccp: CCP) -> CCP:
        if ccp.members is None and ccp.region is None:
            return ccp
        listed = set(ccp.members or ())
        named = [name for name, row in zip(names, model, strict=True) if old[row] in listed]
        region = [name for name in ccp.region or () if name in regions]
        if not named and not region:
            raise InputError(f"{ccp.name!r} has none of the first {count} members. Use more.")
        return ccp.replace(members=named or None, region=region or None)

    arrangements = {
        name: each.replace(ccps=[refit(ccp) for ccp in each.ccps]) if each.ccps else each
        for name, each in scenario.arrangements.items()
    }
    return scenario._scaled(market=market.replace(**changes), arrangements=arrangements)


def _new_names(old: list[str]) -> Iterator[str]:
    """M17 after M16, and otherwise "Member 17"."""
    numbered = re.fullmatch(r"(.*?)(\d{1,9})", old[-1])
    taken = {name.casefold() for name in old}
    stem, last = numbered.groups() if numbered else ("Member ", str(len(old)))
    width = len(last) if last.startswith("0") else 1
    names = (f"{stem}{number:0{width}}" for number in count_from(int(last) + 1))
    return (name for name in names if name.casefold() not in taken)
