"""The base of every description: frozen, strict about keys, and failing with `InputError`."""

import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Set
from contextlib import contextmanager
from inspect import Parameter, Signature
from numbers import Integral
from typing import TYPE_CHECKING, Annotated, Any, Literal, NoReturn, Self, get_args, get_origin

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PrivateAttr,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_validator,
)
from pydantic.fields import FieldInfo

from fastclear.errors import InputError
from fastclear.model.problems import KeyedError as KeyedError
from fastclear.model.problems import Problems, explained, keyed_under
from fastclear.tables.dated import Dated, on
from fastclear.tables.names import check_text, repeats, respell_keys, tidy, word_key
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


def listed(given: Any) -> Any:
    """One name or several as a list, with none twice. A table of keys stays one."""
    if isinstance(given, str):
        return [given]
    if not isinstance(given, Collection):
        return given
    names = sorted(given, key=str) if isinstance(given, Set) else list(given)
    if not all(isinstance(name, str | Integral) for name in names):
        return given
    for again, _ in repeats(names):
        raise ValueError(f"{names[again]!r} is listed twice. Remove one.")
    return given if isinstance(given, Mapping) else names


def by_name(usual: Callable[[str], Any]) -> BeforeValidator:
    """For a table of names, which may be given as a list: each name then has its `usual` value."""

    def read(given: Any) -> Any:
        names = listed(given)
        is_list = isinstance(names, list) and all(isinstance(n, str | Integral) for n in names)
        return {name: usual(str(name)) for name in names} if is_list else names

    return BeforeValidator(read)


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
Names = Annotated[tuple[Name, ...], Field(min_length=1), BeforeValidator(listed)]
# A field of this type may name a file, which is then relative to its scenario's file.
HOLDS_TABLE = "holds a table"
Table = Annotated[Any, HOLDS_TABLE]


def read_by(
    reader: Callable[[Any, Mapping[str, Any]], Rows], again: bool = False
) -> AfterValidator:
    """Reads a `Table` that is given. `reader` also gets the sound fields that come before it.

    The `problems` of its `Rows` are reported, while their sound cells are still compared. A copy
    keeps those rows, and hands them to the reader `again` only if asked to.
    """

    def read(given: Any, info: ValidationInfo) -> Any:
        is_read = given is None or (isinstance(given, Rows) and not again)
        return given if is_read else reader(given, info.data)

    return AfterValidator(read)


def _in_a_list(given: Any) -> Any:
    is_keys = isinstance(given, Mapping) and not all(isinstance(v, Mapping) for v in given.values())
    return [given] if is_keys or isinstance(given, Spec) else given


# In a list of descriptions, one alone counts as a list of one.
ONE_OR_MORE = BeforeValidator(_in_a_list)

_PYDANTIC = frozenset(dir(BaseModel))

if TYPE_CHECKING:
    from pydantic._internal._model_construction import ModelMetaclass
else:
    ModelMetaclass = type(BaseModel)


class _ReadOnly(dict[Any, Any]):
    """A change in place would skip every check, and alter the results that hold the description."""

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise TypeError(
            "A description cannot be changed in place. Make a new one with `replace`, as in "
            "scenario.replace(arrangements=scenario.arrangements | {name: arrangement})."
        )

    __setitem__ = __delitem__ = __ior__ = _refuse
    clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (dict(self),)


class _Keys(dict[str, Any]):
    """A description's own keys, spelt as its fields are."""


class _Described(ModelMetaclass):
    """Raises all of a description's problems together, and keeps Pydantic out of `help`."""

    def __call__(cls: Any, /, *unnamed: Any, **keys: Any) -> Any:
        if unnamed:
            raise TypeError(f"{cls.__name__}() takes only keyword arguments")
        return cls._attempt(keys)._or_raise()

    def __dir__(cls) -> list[str]:
        return [name for name in super().__dir__() if name[0] != "_" and name not in _PYDANTIC]

    @property
    def __signature__(cls: Any) -> Signature:
        parameters = []
        for key, field in sorted(cls.model_fields.items(), key=lambda x: not x[1].is_required()):
            default = Parameter.empty if field.is_required() else _default(field)
            parameters.append(Parameter(key, Parameter.KEYWORD_ONLY, default=default))
        return Signature(parameters)

    @__signature__.setter
    def __signature__(cls, _: Any) -> None:
        """Pydantic's own spells out every validator."""


class Spec(BaseModel, metaclass=_Described):
    """A description that is checked once, when it is made, and never changes.

    Pydantic reads each field, and `_cross_check` compares them. So that a user sees every problem
    at once, a description with problems is still made, from its sound fields, and is compared with
    its neighbours. The outermost one raises them all, so no such description is ever handed out.
    """

    model_config = ConfigDict(
        frozen=True, extra="forbid", arbitrary_types_allowed=True, defer_build=True
    )

    # The fields that hold tables, with where each came from.
    _rows: dict[str, Rows] = PrivateAttr({})
    _problems: tuple[tuple[str, str], ...] = PrivateAttr(())

    @classmethod
    def from_keys(cls, given: Mapping[Any, Any]) -> Self:
        """The description that a table of a scenario file stands for."""
        return cls._attempt(given)._or_raise()

    def replace(self, **changes: Any) -> Self:
        """A copy with some fields changed, checked like a new one."""
        given = {name: getattr(self, name) for name in self.model_fields_set}
        # A table that stays is not read again, and keeps its row numbers and notices.
        given |= {key: rows for key, rows in self._rows.items() if rows.table is given[key]}
        keys = self._without_idle(given | respell_keys(changes, given))
        return self._attempt(keys, original=self)._or_raise()

    def _cross_check(self, original: Self | None) -> None:
        """Compare the fields, and `_refuse` what is wrong. One that failed stands at its default.

        After `replace`, what is the same as in the `original` need not be checked again.
        """

    @model_validator(mode="wrap")
    @classmethod
    def _as_a_part(cls, given: Any, handler: Callable[[Any], Any], info: ValidationInfo) -> Any:
        if isinstance(given, _Keys) or not isinstance(given, Mapping):
            return handler(given)
        # Outside a description, nobody else would raise its problems.
        return cls.from_keys(given) if info.context is None else cls._attempt(given)

    @field_validator("*")
    @classmethod
    def _keep_sound(cls, value: Any, info: ValidationInfo) -> Any:
        if info.context is not None:
            info.context[info.field_name] = value
        return value

    @classmethod
    def _attempt(cls, given: Mapping[Any, Any], original: Self | None = None) -> Self:
        """The description, as far as it can be made, with its `_problems` and its parts'."""
        fields = cls.model_fields
        keys = _Keys(respell_keys(given, fields))
        for key, value in keys.items():
            if isinstance(value, str) and key in fields:
                keys[key] = _words(fields[key].annotation).get(word_key(value), value)
        sound: dict[str, Any] = {}
        try:
            made = cls.model_validate(keys, context=sound)
        except ValidationError as error:
            made = cls.model_construct(set(keys), **(_stand_ins(fields, keys) | sound))
            made._refuse_all(explained(error, fields))
        for key, value in vars(made).items():
            if isinstance(value, Rows):
                made._keep(key, value)
                made._refuse(key, *value.problems)
            elif HOLDS_TABLE not in fields[key].metadata:
                made._refuse_all(_problems_within(key, value))
                made._set(key, value)
        made._cross_check(original)
        return made

    def _or_raise(self) -> Self:
        if self._problems:
            raise KeyedError(*self._problems)
        return self

    def _refuse(self, key: str, *texts: str) -> None:
        self._refuse_all((key, text) for text in texts)

    def _refuse_all(self, problems: Iterable[tuple[str, str]]) -> None:
        if found := tuple(problems):
            self._problems += found

    @contextmanager
    def _checking(self, key: str) -> Iterator[None]:
        """Record an `InputError` as a problem of `key`, and carry on."""
        try:
            yield
        except InputError as error:
            self._refuse_all(keyed_under(key, error))

    def _failed(self, *keys: str) -> bool:
        """Whether any of these fields has a problem."""
        return any(re.split(r"[.\[]", key)[0] in keys for key, _ in self._problems)

    def _gives(self, key: str) -> bool:
        """Whether an optional field was given, soundly or not."""
        return getattr(self, key) is not None or self._failed(key)

    def _set(self, key: str, value: Any) -> None:
        """Only while it is being made."""
        vars(self)[key] = _ReadOnly(value) if isinstance(value, dict) else value

    def _keep(self, key: str, rows: Rows) -> None:
        self._rows = self._rows | {key: rows}
        self._set(key, rows.table)

    def _with(self, **changes: Any) -> Self:
        """A copy with changes that need no check: a name's spelling, or a private attribute."""
        copy = self.model_copy()
        for key, value in changes.items():
            if key.startswith("_"):
                setattr(copy, key, value)
            else:
                copy._set(key, value)
                copy.model_fields_set.add(key)
        return copy

    def _on(self, date: str | None) -> Self:
        """With only that date's rows in its dated tables."""
        dated = {key: rows for key, rows in self._rows.items() if isinstance(rows, Dated)}
        copy = self.model_copy() if dated else self
        for key, rows in dated.items():
            copy._keep(key, on(rows, date))
        return copy

    @classmethod
    def _is_default(cls, key: str, value: Any) -> bool:
        is_plain = isinstance(value, int | float | str | tuple | dict)
        return is_plain and value == _default(cls.model_fields[key])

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


def _default(field: FieldInfo) -> Any:
    return field.get_default(call_default_factory=True)


def _stand_ins(fields: Mapping[str, FieldInfo], keys: Mapping[str, Any]) -> dict[str, Any]:
    """For fields that fail. A table with a bad figure keeps its names, which can be checked."""
    stand_ins: dict[str, Any] = {}
    for key, field in fields.items():
        if field.is_required():
            stand_ins[key] = None
        elif field.default_factory is dict and isinstance(keys.get(key), Mapping):
            stand_ins[key] = dict.fromkeys(map(str, keys[key]))
    return stand_ins


def _words(annotation: Any) -> dict[str, str]:
    """The words that a field accepts."""
    if get_origin(annotation) is Literal:
        return {word_key(word): word for word in get_args(annotation)}
    return {key: word for part in get_args(annotation) for key, word in _words(part).items()}


def _problems_within(key: str, value: Any) -> Problems:
    """Those of the descriptions in a field."""
    if isinstance(value, Spec):
        for inner, text in value._problems:
            yield f"{key}.{inner}".removesuffix("."), text
    elif isinstance(value, dict):
        for name, item in value.items():
            yield from _problems_within(f"{key}.{name}", item)
    elif isinstance(value, tuple) and value and isinstance(value[0], Spec):
        for n, item in enumerate(value):
            yield from _problems_within(f"{key}[{n}]", item)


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
