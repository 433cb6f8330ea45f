"""The base of every description: frozen, strict about keys, and failing with `InputError`."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from inspect import Parameter, Signature
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self, TypeVar, get_args, get_origin

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError
from pydantic.fields import FieldInfo

from fastclear.errors import InputError, raise_if_any, suggestion
from fastclear.model.read_only import ReadOnly
from fastclear.tables.names import check_text, respell_keys, tidy, word_key
from fastclear.tables.reader import Rows
from fastclear.tables.values.numbers import one_number


def _no_flag(value: Any) -> Any:
    if isinstance(value, bool | np.bool_):
        raise ValueError(f"needs a number, not {str(value).lower()}.")
    return value


def _number(value: Any) -> Any:
    return one_number(value) if isinstance(value, str) else _no_flag(value)


def _text(value: Any) -> Any:
    check_text(value)
    return value


def _name(value: Any) -> Any:
    is_code = isinstance(value, int | np.integer) and not isinstance(value, bool)
    return tidy(str(value)) if is_code or isinstance(value, str) else value


Number = Annotated[float, Field(allow_inf_nan=False), BeforeValidator(_number)]
Whole = Annotated[int, BeforeValidator(_no_flag)]
Positive = Annotated[Number, Field(gt=0)]
# Wide enough for any market, and narrow enough that no ratio of two overflows a variance.
Multiple = Annotated[Positive, Field(ge=1e-6, le=1e6)]
Amount = Annotated[Number, Field(ge=0)]
Share = Annotated[Number, Field(ge=0, le=1)]
Confidence = Annotated[Number, Field(ge=0.5, lt=1)]
Text = Annotated[str, BeforeValidator(_text)]
Name = Annotated[str, Field(min_length=1), BeforeValidator(_name), BeforeValidator(_text)]
# A field of this type may name a file, which is then relative to its scenario's file.
HOLDS_TABLE = "holds a table"
Table = Annotated[Any, HOLDS_TABLE]

_PYDANTIC = frozenset(dir(BaseModel))
_Spec = TypeVar("_Spec", bound="Spec")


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


def _under(key: str, error: InputError) -> list[tuple[str, str]]:
    keyed = error.keyed if isinstance(error, KeyedError) else [("", p) for p in error.problems]
    return [(".".join(filter(None, (key, sub))), text) for sub, text in keyed]


@dataclass
class Draft:
    """A description's fields before they are validated, and what has been found out so far.

    Pydantic stops comparing fields with each other once any one is bad. Checks made on a draft go
    on regardless, which lets a user see every problem at once.
    """

    fields: dict[str, Any]
    problems: list[tuple[str, str]] = field(default_factory=list)
    private: dict[str, Any] = field(default_factory=dict)
    failed: set[str] = field(default_factory=set)

    @contextmanager
    def checking(self, key: str) -> Iterator[None]:
        """Record an `InputError` as a problem of `key`, and carry on."""
        try:
            yield
        except InputError as error:
            self.problems += _under(key, error)
            self.failed.add(key)

    def read(self, key: str, reader: Callable[[Any], Rows]) -> Rows | None:
        """Read the table in field `key`, if it is given. One with bad cells is still returned."""
        tables: dict[str, Rows] = self.private.setdefault("_rows", {})
        if self.fields.get(key) is not None:
            with self.checking(key):
                tables[key] = reader(self.fields[key])
                self.fields[key] = tables[key].table
                raise_if_any(tables[key].problems)
        return tables.get(key)

    def build(self, key: str, spec: type[_Spec]) -> _Spec | None:
        """Make the description in field `key` now, if it is there and sound."""
        given = self.fields.get(key)
        if isinstance(given, Mapping):
            self.fields[key] = None
            with self.checking(key):
                self.fields[key] = spec.from_keys(given)
        return made if isinstance(made := self.fields.get(key), spec) else None


if TYPE_CHECKING:
    from pydantic._internal._model_construction import ModelMetaclass
else:
    ModelMetaclass = type(BaseModel)


class _Usual(str):
    """A description with all its defaults, as a signature shows it."""

    def __repr__(self) -> str:
        return f"{self}()"


class _Described(ModelMetaclass):
    """Has `help` show a description's keys and methods, and not Pydantic's 400 lines."""

    def __dir__(cls) -> list[str]:
        return [name for name in super().__dir__() if name[0] != "_" and name not in _PYDANTIC]

    @property
    def __signature__(cls: Any) -> Signature:
        def parameter(key: str, field: FieldInfo) -> Parameter:
            default = field.get_default(call_default_factory=True)
            default = _Usual(type(default).__name__) if isinstance(default, Spec) else default
            shown = Parameter.empty if field.is_required() else default
            return Parameter(key, Parameter.KEYWORD_ONLY, default=shown)

        return Signature([parameter(*each) for each in cls.model_fields.items()])

    @__signature__.setter
    def __signature__(cls, _: Any) -> None:
        """Pydantic's own spells out every validator."""


class Spec(BaseModel, metaclass=_Described):
    """A description that is checked once, when it is made, and never changes."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", arbitrary_types_allowed=True, defer_build=True
    )

    def __init__(self, /, **fields: Any) -> None:
        kind = type(self)
        draft = Draft(respell_keys(fields, kind.model_fields))
        for key, value in draft.fields.items():
            if isinstance(value, str) and key in kind.model_fields:
                words = _words(kind.model_fields[key].annotation)
                draft.fields[key] = words.get(word_key(value), value)
        kind._prepare(draft)
        try:
            super().__init__(**draft.fields)
        except ValidationError as error:
            # A check of the whole would only echo what the draft found.
            faults = [fault for fault in error.errors() if fault["loc"] or not draft.problems]
            draft.problems += _explain(faults, kind, draft.failed)
        if draft.problems:
            raise kind._error(draft) from None
        vars(self).update({key: ReadOnly(value) for key, value in self if isinstance(value, dict)})
        for name, value in draft.private.items():
            setattr(self, name, value)

    @classmethod
    def from_keys(cls, given: Mapping[Any, Any]) -> Self:
        """The description that a table of a scenario file stands for."""
        return cls(**{str(key): value for key, value in given.items()})

    @classmethod
    def _prepare(cls, draft: Draft) -> None:
        """Read tables, and compare fields with each other."""

    @classmethod
    def _error(cls, draft: Draft) -> KeyedError:
        return KeyedError(*draft.problems)

    def _tables_read(self) -> Mapping[str, Rows]:
        """The fields that hold tables, with where each came from."""
        return getattr(self, "_rows", {})

    def replace(self, **changes: Any) -> Self:
        """A copy with some fields changed, checked like a new one."""
        given = {name: getattr(self, name) for name in self.model_fields_set}
        # A table that stays is not read again, and keeps its row numbers and notices.
        given |= {
            key: rows for key, rows in self._tables_read().items() if rows.table is given[key]
        }
        return type(self)(**self._without_idle(given | respell_keys(changes, given)))

    @classmethod
    def _is_default(cls, key: str, value: Any) -> bool:
        default = cls.model_fields[key].get_default(call_default_factory=True)
        return isinstance(value, int | float | str | tuple | dict | Spec) and value == default

    @classmethod
    def _without_idle(cls, keys: dict[str, Any]) -> dict[str, Any]:
        """`keys` without defaults that, spelt out, would clash with the other keys."""
        return keys

    def __eq__(self, other: object) -> bool:
        """Equal in every field, wherever the tables came from."""
        return type(other) is type(self) and self._compared() == other._compared()

    def __hash__(self) -> int:
        return hash((type(self), *(v for v in vars(self).values() if isinstance(v, str | float))))

    def _compared(self) -> list[Any]:
        return [getattr(self, name) for name in type(self).model_fields]


def _words(annotation: Any) -> dict[str, str]:
    """The words that a field accepts."""
    if get_origin(annotation) is Literal:
        return {word_key(word): word for word in get_args(annotation)}
    return {key: word for part in get_args(annotation) for key, word in _words(part).items()}


def _explain(faults: list[Any], spec: type[Spec], told: set[str]) -> Iterator[tuple[str, str]]:
    faults = [fault for fault in faults if not told.intersection(fault["loc"][:1])]
    for fault in faults:
        key = "".join(f"[{p}]" if isinstance(p, int) else f".{p}" for p in fault["loc"])[1:]
        key, cause = key.removesuffix(".[key]"), fault.get("ctx", {}).get("error")
        depth = len(fault["loc"])
        if isinstance(cause, InputError):
            yield from _under(key, cause)
        # A list whose only item is bad is also called too short.
        elif fault["type"] != "too_short" or not any(
            other["loc"][:depth] == fault["loc"] for other in faults if other is not fault
        ):
            yield key, str(cause) if cause else _reword(fault, spec)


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


def _reword(fault: Mapping[str, Any], spec: type[Spec]) -> str:
    kind, given, limits = fault["type"], fault["input"], fault.get("ctx", {})
    if kind == "extra_forbidden":
        return f"unknown key. {suggestion(fault['loc'][-1], spec.model_fields)}"
    if kind == "missing":
        return "this is missing. Add it."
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
    if (
        1 in (limits.get("lt"), limits.get("le"))
        and isinstance(given, int | float)
        and 1 < given <= 100
    ):
        return f"{text} For {given:g}%, write {given / 100:g}."
    return text
