"""Find the tables among a description's keys, however deep they sit."""

from collections.abc import Callable
from typing import Any, get_args, get_origin

from fastclear.model.spec import HOLDS_TABLE, Spec
from fastclear.tables.names import word_key


def change_tables(given: Any, kind: Any, change: Callable[[str, Any], Any]) -> Any:
    """`given`, the plain keys of a `kind`, with `change(key, value)` wherever a `Table` is due.

    It follows the types of the fields, since names can mislead: `members` is a table in a market
    and a list in a CCP. What does not fit its type is left for validation to refuse.
    """
    if isinstance(given, list):
        return [change_tables(item, kind, change) for item in given]
    if not isinstance(given, dict):
        return given
    if get_origin(kind) is dict:
        return {key: change_tables(item, get_args(kind)[1], change) for key, item in given.items()}
    if not (isinstance(kind, type) and issubclass(kind, Spec)):
        for part in get_args(kind):
            given = change_tables(given, part, change)
        return given
    fields = {word_key(name): name for name in kind.model_fields}
    changed = dict(given)
    for key, value in given.items():
        if (name := fields.get(word_key(key))) is None:
            continue
        field = kind.model_fields[name]
        if HOLDS_TABLE in field.metadata:
            changed[key] = change(name, value)
        else:
            changed[key] = change_tables(value, field.annotation, change)
    return changed
