"""The setting `derive`: columns worked out from others, by a formula or by a mapping of values."""

import ast
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from fastclear.errors import InputError, listing, suggestion
from fastclear.tables.header import matches
from fastclear.tables.names import name_key
from fastclear.tables.sheet import Cells, Sheet, cell_text, is_blank, texts_of
from fastclear.tables.source import Source, header_for
from fastclear.tables.values.numbers import Figures, decimal_mark, marks_shown

_COLUMN = re.compile(r"\[((?:[^\[\]]|\[[^\[\]]*\])+)\]")
_OPERATIONS = {ast.Add: np.add, ast.Sub: np.subtract, ast.Mult: np.multiply, ast.Div: np.divide}
_LONGEST = 500
# Starts the text of a cell that has no value, and says why.
UNDERIVED = "cannot be derived: "


def inputs(rule: str | Mapping[str, Any]) -> list[str]:
    """The columns that a rule reads."""
    return _COLUMN.findall(rule) if isinstance(rule, str) else list(rule)


def with_derived(sheet: Sheet, source: Source) -> Sheet:
    """The sheet with each derived column, in the place of any that has its name.

    A column goes by its header, or by the name that `columns` gives it.
    """

    def header_of(name: str) -> str:
        return name if matches(name, sheet.header) else header_for(source, name) or name

    for given, rule in source.derive.items():
        name = header_of(given)
        used = {theirs: _find(sheet, header_of(theirs)) for theirs in inputs(rule)}
        if isinstance(rule, str):
            cells = _calculated(sheet, rule, used, source.decimal)
        else:
            ((theirs, mapping),) = rule.items()
            cells = _mapped(sheet.column(used[theirs]), theirs, mapping)
        at = next(iter(matches(name, sheet.header)), len(sheet.header))
        sheet = _with_column(sheet, at, name, cells)
        sheet.derived |= {at}
        sheet.consumed = (sheet.consumed | set(used.values())) - {at}
    return sheet


def _find(sheet: Sheet, name: str) -> int:
    if len(found := matches(name, sheet.header)) != 1:
        cure = "Two have that name: keep one." if found else suggestion(name, sheet.header)
        raise InputError(f"{sheet.origin}: derive cannot find the column {name!r}. {cure}")
    return found[0]


def _with_column(sheet: Sheet, at: int, name: str, cells: Cells) -> Sheet:
    header = [*sheet.header[:at], name, *sheet.header[at + 1 :]]
    return replace(sheet, header=header, column=lambda c: cells if c == at else sheet.column(c))


def _mapped(cells: Cells, name: str, mapping: Mapping[Any, Any]) -> Cells:
    """An unlisted name stays. Among numbers, it becomes text that is refused if its row is used."""
    known = {name_key(cell_text(key)): value for key, value in mapping.items()}
    texts, index = texts_of(cells)
    if any(isinstance(value, str | bool) for value in known.values()):
        return pa.array([cell_text(known.get(name_key(text), text)) for text in texts]).take(index)
    unlisted = {t: f"{UNDERIVED}{name} is {t!r:.60}. List it in derive." for t in texts if t}
    values = [known.get(name_key(text), unlisted.get(text)) for text in texts]
    if any(isinstance(value, str) for value in values):
        return [values[t] for t in index]
    return pa.array(values, pa.float64()).take(index)


def _calculated(sheet: Sheet, formula: str, used: dict[str, int], decimal: str | None) -> Cells:
    """A row with no result gets text that says why, and is refused if it is used."""
    figures = {name: Figures(sheet.column(c)) for name, c in used.items()}
    marks = marks_shown(figures.values())
    columns = []
    unread: dict[int, str] = {}
    for name, own in figures.items():
        mark = decimal or decimal_mark(own, marks, sheet.separator, sheet.place(name))[0]
        columns.append(own.values(mark))
        is_text = np.isnan(columns[-1]) & ~is_blank(sheet.column(used[name]))
        for row in np.flatnonzero(is_text).tolist():
            if own.shown(row) != "-":  # A dash is an accountant's zero.
                unread[row] = own.shown(row)
    code = _COLUMN.sub(lambda found: f"_{list(used).index(found[1])}", formula).strip()
    try:
        if len(code) > _LONGEST or "_" in _COLUMN.sub("", formula) or not used:
            raise ValueError
        with np.errstate(all="ignore"):
            values = _evaluate(
                ast.parse(code, mode="eval").body, columns, sheet.role == "positions"
            )
    except (SyntaxError, ValueError, OverflowError):
        raise InputError(
            f"{sheet.origin}: derive cannot read {formula!r:.80}. Write columns in [ ], with "
            'numbers, + - * / and ( ), as in "[Long] - [Short]".'
        ) from None
    for row in np.flatnonzero(np.isinf(values)).tolist():
        blanks = [name for name, own in zip(used, columns, strict=True) if np.isnan(own[row])]
        why = f"there is no value in {listing(blanks)}" if blanks else "it divides by 0"
        unread.setdefault(row, f"{UNDERIVED}{why}. Correct the row.")
    result = pa.array(values, mask=np.isnan(values))
    return [unread.get(r, x) for r, x in enumerate(result.to_pylist())] if unread else result


def _evaluate(node: ast.expr, columns: list[NDArray[np.float64]], of_positions: bool) -> Any:
    """NaN is a blank, and infinity has no meaning. Only a blank position counts as 0."""
    match node:
        case ast.Name(id=name) if name.startswith("_"):
            return columns[int(name[1:])]
        case ast.Constant(value=int() | float() as value):
            return np.float64(value)
        case ast.UnaryOp(op=ast.USub(), operand=operand):
            return -_evaluate(operand, columns, of_positions)
        case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATIONS:
            one, other = (_evaluate(side, columns, of_positions) for side in (left, right))
            operation = _OPERATIONS[type(op)]
            result = operation(one, other)
            blank = np.isnan(one) | np.isnan(other)
            result = np.where(np.isnan(result) & ~blank, np.inf, result)
            if of_positions and isinstance(op, ast.Add | ast.Sub):
                filled = operation(
                    np.where(np.isnan(one), 0, one), np.where(np.isnan(other), 0, other)
                )
                result = np.where(np.isnan(one) ^ np.isnan(other), filled, result)
            elif of_positions:
                # A quantity with no price is not a position of nothing.
                result = np.where(~np.isnan(one) & np.isnan(other) & (one != 0), np.inf, result)
            return result
    raise ValueError
