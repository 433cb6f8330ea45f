"""Print the page results.md from the results' own declarations. `make results` writes it."""

from collections.abc import Iterator
from typing import get_type_hints

import pyarrow as pa

import fastclear as fc
from fastclear.show.catalogue import CATALOGUE, entry_of
from fastclear.show.declared import Declared

OPENING = """\
# Results

Each function returns a `Result` of Arrow tables, which `--json` prints and `--out` writes. A
column marked ± has its standard error in the column of the same name with `_se`. Amounts are in
the scenario's `unit`, and probabilities are over its horizon. A column with no meaning beside it
is explained further up, or among the [shared columns](#shared-columns). `make results` generates
this page from the code.
"""


def results() -> dict[type[fc.Result], list[str]]:
    """Each kind of result, and the public functions that return it."""
    kinds: dict[type[fc.Result], list[str]] = {}
    for name in dir(fc):
        function = getattr(fc, name)
        if callable(function) and not isinstance(function, type):
            kind = get_type_hints(function).get("return")
            if isinstance(kind, type) and issubclass(kind, fc.Result):
                kinds.setdefault(kind, []).append(name)
    return kinds


def columns(schema: pa.Schema, explained: dict[str, str]) -> Iterator[str]:
    """A meaning is left out where it is the last one given for that name."""
    for field in schema:
        if field.name.endswith("_se") and field.name.removesuffix("_se") in schema.names:
            continue
        text = f"`{field.name}`"
        if f"{field.name}_se" in schema.names:
            text += " ±"
        meaning = entry_of(field).meaning
        if explained.get(field.name) != meaning:
            explained[field.name] = meaning
            text += f" ({meaning})"
        yield text


def lines() -> Iterator[str]:
    yield OPENING
    first_shown: dict[Declared, str] = {}
    for kind, functions in results().items():
        yield f"## {' and '.join(functions)}\n"
        explained = {name: entry.meaning for name, entry in CATALOGUE.items()}
        yield "| Table | A row for each | Columns |\n|---|---|---|"
        for name, table in kind.declared().items():
            earlier = first_shown.setdefault(table, functions[0])
            if earlier == functions[0]:
                listed = ", ".join(columns(table.schema, explained))
            else:
                listed = f"As in `{earlier}`"
            yield f"| `{name}` | {table.rows} | {listed} |"
        yield ""
    yield "## Shared columns\n\n| Column | Meaning |\n|---|---|"
    for name, entry in CATALOGUE.items():
        yield f"| `{name}` | {entry.meaning} |"


if __name__ == "__main__":
    print(*lines(), sep="\n")
