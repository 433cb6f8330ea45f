"""The public surface of the installed fastclear, as one flat mapping from a name to its promise."""

import inspect
from importlib import import_module
from unittest import mock

import pydantic
import typer

import fastclear as fc

MODULES = [
    "fastclear",
    "fastclear.charts",
    "fastclear.formulas",
    "fastclear.formulas.clearing_cost",
    "fastclear.formulas.linked_ccps",
    "fastclear.formulas.systematic_risk",
    "fastclear.studies.clearing_cost",
]
# Public without being in an `__all__`: the manual uses them.
OTHERS = [
    "fastclear.cli:main",
    "fastclear.studies.linked_ccps:run",
    "fastclear.studies.systematic_risk:run",
    "fastclear.studies.systematic_risk.ladder:Ladder",
]
# The methods and properties that the manual describes. The rest of a class is internal.
METHODS = ("replace", "export", "report", "to_dict", "losses", "scenario")
REQUIRED = "required"


def surface():
    found = {}
    names = [f"{module}:{name}" for module in MODULES for name in import_module(module).__all__]
    for full in names + OTHERS:
        module, name = full.split(":")
        found |= _described(f"{module}.{name}", getattr(import_module(module), name))
    return found | _commands()


def _described(name, thing):
    found = {name: {}}
    if isinstance(thing, type):
        if issubclass(thing, pydantic.BaseModel):
            for key, field in thing.model_fields.items():
                default = field.get_default(call_default_factory=True)
                default = REQUIRED if field.is_required() else _plain(default)
                found[f"{name}({key})"] = {"default": default}
        for method in filter(lambda method: hasattr(thing, method), METHODS):
            found |= _described(f"{name}.{method}", getattr(thing, method))
    if callable(thing):
        for key, argument in inspect.signature(thing).parameters.items():
            if argument.kind in (argument.VAR_KEYWORD, argument.VAR_POSITIONAL):
                continue
            default = REQUIRED if argument.default is argument.empty else _plain(argument.default)
            found.setdefault(f"{name}({key})", {"default": default})
    return found


def _plain(default):
    """A description stands by its class: its own defaults are pinned under its own name."""
    return type(default).__name__ if isinstance(default, pydantic.BaseModel) else repr(default)


def _commands():
    with mock.patch.object(typer.Typer, "__call__", autospec=True) as call:
        import_module("fastclear.cli").main([])
    root = typer.main.get_command(call.call_args.args[0])
    found = {}
    for name, command in {"": root, **root.commands}.items():
        name = f"$ {fc.__name__} {name}".strip()
        found[name] = {}
        arguments = [each for each in command.params if each.param_type_name == "argument"]
        for each in command.params:
            promise = {"default": REQUIRED if each.required else repr(each.default)}
            if each in arguments:
                found[f"{name} <{arguments.index(each) + 1}>"] = promise
                continue
            promise |= {"switch": bool(each.is_flag), "repeats": bool(each.multiple)}
            found |= {f"{name} {flag}": promise for flag in (*each.opts, *each.secondary_opts)}
    return found
