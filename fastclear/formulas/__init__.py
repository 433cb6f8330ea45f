"""The papers' closed forms as vectorised functions, in one module for each paper."""

from importlib import import_module
from types import ModuleType

__all__ = ["clearing_cost", "linked_ccps", "systematic_risk"]


def __getattr__(name: str) -> ModuleType:
    if name in __all__:
        return import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
