"""A scenario as plain JSON and Arrow tables."""

from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any

import pyarrow as pa

from fastclear.model.scenario import LABELS, Scenario
from fastclear.model.spec import Spec, change_tables


def describe(scenario: Scenario, store: Callable[[str, pa.Table], Any]) -> Any:
    """A scenario as JSON values, in which a table stands as {"arrow": its entry}.

    `store` takes each table with a name for its file, and returns its entry. A table that several
    CCPs share is stored once.
    """
    stored: dict[str, list[tuple[pa.Table, Any]]] = {}

    def entry(key: str, table: pa.Table) -> Any:
        namesakes = stored.setdefault(key, [])
        for other, known in namesakes:
            if other.equals(table):
                return known
        namesakes.append((table, store(f"{key}-{len(namesakes) + 1}" if namesakes else key, table)))
        return namesakes[-1][1]

    def plain(value: Any, key: str) -> Any:
        if isinstance(value, pa.Table):
            return {"arrow": entry(key, value)}
        if isinstance(value, Spec):
            value = value._without_idle({name: field for name, field in value if field is not None})
        if isinstance(value, dict):
            return {name: plain(field, name) for name, field in value.items()}
        return [plain(item, key) for item in value] if isinstance(value, tuple) else value

    # Defaults are spelt out, since a later release may change them. But a horizon that was not
    # given is unknown, and results say so.
    described = plain(scenario, "")
    if "horizon_days" not in scenario.market.model_fields_set:
        del described["market"]["horizon_days"]
    return described


def rebuild(
    description: dict[str, Any], fetch: Callable[[Any], pa.Table], notices: list[str]
) -> Scenario:
    """The scenario again. `fetch` turns an entry into its table.

    `notices` say how the original files were understood, which the stored tables cannot tell.
    """

    def restore(_: str, value: Any) -> Any:
        return fetch(value["arrow"]) if isinstance(value, dict) else value

    keys = change_tables(description, Scenario, restore)
    history = keys.get("history") or {}
    if "prices" in history and "skip_blanks" not in history:
        # Format 2 left out every date with a blank, where we now carry a price.
        blanks = any(column.null_count for column in history["prices"].columns)
        history["skip_blanks"] = blanks or history.get("skip_non_positive", False)
    return Scenario._as_saved(keys, notices)


def differences(stored: Scenario, given: Scenario) -> list[str]:
    """Where two scenarios differ, in words."""
    return list(_differences(_compared(stored), _compared(given), ""))


def _compared(scenario: Scenario) -> dict[str, Any]:
    described = describe(scenario, lambda _, table: table)
    described["market"]["horizon_days"] = scenario.market.horizon_days
    return {key: value for key, value in described.items() if key not in LABELS}


def _differences(stored: Any, given: Any, key: str) -> Iterator[str]:
    if isinstance(stored, pa.Table) and isinstance(given, pa.Table):
        yield from _table_differences(stored, given, key.removesuffix(".arrow"))
    elif isinstance(stored, dict) and isinstance(given, dict):
        if key == "arrangements" and list(stored) != list(given):
            yield f"{key} were {list(stored)}, and are now {list(given)}"
            return
        for name in {**stored, **given}:
            yield from _differences(stored.get(name), given.get(name), f"{key}.{name}".lstrip("."))
    elif isinstance(stored, list) and isinstance(given, list) and len(stored) == len(given):
        for at, (was, now) in enumerate(zip(stored, given, strict=True)):
            yield from _differences(was, now, f"{key}[{at}]")
    elif stored != given:
        yield f"{key} was {_in_brief(stored)}, and is now {_in_brief(given)}"


def _in_brief(value: Any) -> str:
    if isinstance(value, dict):
        return "a table"
    if isinstance(value, list):
        return f"a list of {len(value):,}"
    return "not given" if value is None else repr(value)


def _table_differences(stored: pa.Table, given: pa.Table, key: str) -> Iterator[str]:
    if len(stored) != len(given):
        yield f"{key} had {len(stored):,} rows, and now has {len(given):,}"
    elif stored.column_names != given.column_names:
        yield f"{key} had the columns {stored.column_names}, and now has {given.column_names}"
    else:
        for name in (name for name in stored.column_names if stored[name] != given[name]):
            pairs = enumerate(zip(stored[name].to_pylist(), given[name].to_pylist(), strict=True))
            for row, (was, now) in islice((p for p in pairs if p[1][0] != p[1][1]), 1):
                yield f"{key}: {name} in data row {row + 1:,} was {was!r}, and is now {now!r}"
