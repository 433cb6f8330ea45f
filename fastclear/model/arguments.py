"""Checks a function's arguments against its own signature."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache, wraps
from inspect import signature
from types import SimpleNamespace
from typing import Annotated, Any, Literal, ParamSpec, TypeVar, get_args, get_origin, get_type_hints

from pydantic import BeforeValidator, create_model

from fastclear.model.spec import Spec

_Arguments = ParamSpec("_Arguments")
_T = TypeVar("_T")


def _as_tuple(given: Any) -> Any:
    if hasattr(given, "to_pylist"):
        return tuple(given.to_pylist())
    is_one = isinstance(given, str | Mapping) or not isinstance(given, Iterable)
    return (given,) if is_one else tuple(given)


# A list, an array, a range or one value alone. The function receives a tuple.
Several = Annotated[Sequence[_T], BeforeValidator(_as_tuple)]


def _has_rules(annotation: Any) -> bool:
    if annotation is bool or get_origin(annotation) in (Annotated, Literal):
        return True
    return any(_has_rules(part) for part in get_args(annotation))


def checked(function: Callable[_Arguments, _T]) -> Callable[_Arguments, _T]:
    """Read arguments as a scenario file's values are read, and raise every problem at once.

    An argument is checked if its type has rules: it is or holds `bool`, a `Literal` or an
    `Annotated` type such as `Whole`. Other arguments, and defaults, pass as they are.
    """
    written = signature(function)
    rules = {
        name: parameter.annotation
        for name, parameter in written.parameters.items()
        if _has_rules(parameter.annotation)
    }

    @cache
    def description() -> type[Spec]:
        fields: dict[str, Any] = {name: (rule, None) for name, rule in rules.items()}
        return create_model("Arguments", __base__=Spec, **fields)

    @wraps(function)
    def call(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _T:
        try:
            bound = written.bind(*args, **kwargs)
        except TypeError as error:
            raise TypeError(f"{function.__name__}() {error}") from None
        if given := {name: value for name, value in bound.arguments.items() if name in rules}:
            read = description()(**given)
            bound.arguments.update({name: getattr(read, name) for name in given})
        return function(*bound.args, **bound.kwargs)

    # `help` shows the types without their validators.
    plain = get_type_hints(SimpleNamespace(__annotations__=rules))
    parameters = [
        parameter.replace(annotation=plain.get(name, parameter.annotation))
        for name, parameter in written.parameters.items()
    ]
    vars(call)["__signature__"] = written.replace(parameters=parameters)
    return call
