"""Problems under their keys, and Pydantic's faults in our own words."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from pydantic import ValidationError

from fastclear.errors import InputError, suggestion

# A key, and what is wrong with it.
Problems = Iterator[tuple[str, str]]
MISSING = "this is missing. Add it."


class KeyedError(InputError):
    """Problems that remember their keys, so that an enclosing description can extend them."""

    def __init__(self, *keyed: tuple[str, str]) -> None:
        super().__init__(*(_sentence(key, text) for key, text in keyed))
        self.keyed = keyed

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self.keyed


def _sentence(key: str, text: str) -> str:
    # A table in memory goes by the name of its key, which need not be said twice.
    last = key.rpartition(".")[2]
    if key and text.startswith((f"{last}:", f"{last}, row")):
        return key + text.removeprefix(last)
    return f"{key}: {text}" if key else text


def keyed_under(key: str, error: InputError) -> list[tuple[str, str]]:
    keyed = error.keyed if isinstance(error, KeyedError) else [("", p) for p in error.problems]
    return [(".".join(filter(None, (key, sub))), text) for sub, text in keyed]


def explained(error: ValidationError, known: Iterable[str]) -> Problems:
    """Each of Pydantic's faults. `known` are the keys to offer for an unknown one."""
    faults = error.errors()
    for fault in faults:
        place = fault["loc"]
        steps = (f"[{step}]" if isinstance(step, int) else f".{step}" for step in place)
        key = "".join(steps)[1:].removesuffix(".[key]")
        cause = fault.get("ctx", {}).get("error")
        within = (other["loc"][: len(place)] == place for other in faults if other is not fault)
        if isinstance(cause, InputError):
            yield from keyed_under(key, cause)
        # A list whose only item is bad is also called too short.
        elif fault["type"] != "too_short" or not any(within):
            yield key, str(cause) if cause else _reword(fault, known)


_KINDS = {
    "model_type": "a table of keys, in { }",
    "dict_type": "a table of keys, in { }",
    "tuple_type": "a list, in [ ]",
    "float_type": "a number",
    "int_from_float": "a whole number",
    "int_parsing": "a whole number",
    "int_type": "a whole number",
    "bool_type": "true or false",
    "bool_parsing": "true or false",
    "string_type": "text, in quotation marks",
}


def _reword(fault: Mapping[str, Any], known: Iterable[str]) -> str:
    kind, given = fault["type"], fault["input"]
    limits = fault.get("ctx", {})
    if kind == "extra_forbidden":
        return f"unknown key. {suggestion(fault['loc'][-1], known)}"
    if kind == "missing":
        return MISSING
    if kind in ("too_short", "string_too_short") and not len(given):
        return "is empty. Fill it in."
    if kind == "too_long":
        return (
            f"has {len(given):,} entries, over the limit of {limits['max_length']:,}. Give fewer."
        )
    wanted = f"should be {_KINDS[kind]}" if kind in _KINDS else fault["msg"].removeprefix("Input ")
    if kind == "less_than":
        # Pydantic words the limit as a float, which misstates a large whole number.
        wanted = f"should be less than {str(limits['lt']).removesuffix('.0')}"
    text = f"{wanted}, but is {given!r:.60}."
    if isinstance(given, str) and given.replace(".", "", 1).isdecimal():
        given = float(given)
    # These are the limits of a share and of a risk weight, which are often given in per cent.
    most = limits.get("lt", limits.get("le"))
    if most in (1, 12.5) and isinstance(given, int | float) and 1 < given <= 100 * most:
        return f"{text} For {given:g}%, write {given / 100:g}."
    return text
