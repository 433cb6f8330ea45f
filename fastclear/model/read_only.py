"""The dict that a description holds."""

from typing import Any, NoReturn


class ReadOnly(dict[Any, Any]):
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
