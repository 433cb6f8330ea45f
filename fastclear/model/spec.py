"""The base of every description: frozen, strict about keys, and failing with `InputError`."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from fastclear.errors import InputError, suggestion


def _no_flag(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"needs a number, not {str(value).lower()}.")
    return value


Number = Annotated[float, BeforeValidator(_no_flag), Field(allow_inf_nan=False)]
Whole = Annotated[int, BeforeValidator(_no_flag)]
Positive = Annotated[Number, Field(gt=0)]
Amount = Annotated[Number, Field(ge=0)]
Share = Annotated[Number, Field(ge=0, le=1)]
Confidence = Annotated[Number, Field(ge=0.5, lt=1)]
Name = Annotated[str, Field(min_length=1)]


class Spec(BaseModel):
    """A description that is checked once, when it is made, and never changes."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", arbitrary_types_allowed=True, defer_build=True
    )

    def __init__(self, /, **fields: Any) -> None:
        try:
            super().__init__(**fields)
        except ValidationError as error:
            raise KeyedError(*_explain(error, type(self))) from None

    def replace(self, **changes: Any) -> Self:
        """A copy with some fields changed, checked like a new one."""
        given = {name: getattr(self, name) for name in self.model_fields_set}
        return type(self)(**(given | changes))


class KeyedError(InputError):
    """Problems that remember their keys, so that an enclosing description can extend them."""

    def __init__(self, *keyed: tuple[str, str]) -> None:
        super().__init__(*(f"{key}: {text}" if key else text for key, text in keyed))
        self.keyed = keyed

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self.keyed


def _explain(error: ValidationError, spec: type[Spec]) -> Iterator[tuple[str, str]]:
    for fault in error.errors():
        key = "".join(f"[{p}]" if isinstance(p, int) else f".{p}" for p in fault["loc"])[1:]
        cause = fault.get("ctx", {}).get("error")
        if isinstance(cause, KeyedError):
            yield from ((".".join(filter(None, (key, sub))), text) for sub, text in cause.keyed)
        elif isinstance(cause, InputError):
            yield from ((key, problem) for problem in cause.problems)
        else:
            yield key, str(cause) if cause else _reword(fault, spec)


def _reword(fault: Mapping[str, Any], spec: type[Spec]) -> str:
    if fault["type"] == "extra_forbidden":
        return f"unknown key. {suggestion(fault['loc'][-1], spec.model_fields)}"
    if fault["type"] == "missing":
        return "this key is missing. Add it."
    return f"{fault['msg'].removeprefix('Input ')}, but is {fault['input']!r:.60}."
