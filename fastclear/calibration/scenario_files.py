"""A calibration as files that a scenario reads."""

import io
import os
from pathlib import Path

import pyarrow as pa
import pyarrow.csv

from fastclear.errors import InputError, raise_if_any
from fastclear.io.scenario_file import FORMAT
from fastclear.results.result import Result
from fastclear.tables.files import file_in_the_way

_FILES = ("classes.csv", "class_correlation.csv", "calibrated.toml")

_SCENARIO = """\
# Classes and dependence fitted by `fastclear calibrate`.
# Put members.csv and positions.csv beside this file, or copy these tables into your own scenario.
format = {format}

[market]
members = "members.csv"      # member, pd
classes = "classes.csv"
positions = "positions.csv"  # member, counterparty, asset_class, notional
horizon_days = {horizon_days}

[dependence]
{copula}
# The correlations that are left once the market factor is taken out.
class_correlation = "class_correlation.csv"
pair_correlation = "class_correlation.csv"

# Not fitted: add the arrangements that you want to compare.
[arrangements.bilateral]
margin = {{ confidence = 0.99, period_days = 10 }}
"""


def check_folder(out: str | os.PathLike[str]) -> Path:
    """The folder, provided that writing to it would replace nothing."""
    if not os.fspath(out):
        raise InputError("out: the folder's name is empty. Name a folder.")
    folder = Path(out).expanduser()
    if file_in_the_way(folder):
        raise InputError(f"{folder}: a file is in the way. Name a folder.")
    raise_if_any(
        f"{folder / name} exists. Remove it, or name another folder."
        for name in _FILES
        if os.path.lexists(folder / name)
    )
    return folder


def write_files(result: Result, folder: Path) -> None:
    """Write all the files, or none."""
    text = _SCENARIO.format(
        format=FORMAT, horizon_days=result.horizon_days, copula=_copula(result.dof)
    )
    contents = (_csv(result.classes), _csv(result.class_correlation), text.encode())
    folder.mkdir(parents=True, exist_ok=True)
    written = []
    try:
        for name, content in zip(_FILES, contents, strict=True):
            with open(folder / name, "xb") as file:
                written.append(folder / name)
                file.write(content)
    except BaseException:
        for path in written:
            path.unlink()
        raise


def _copula(dof: float | None) -> str:
    if dof is None:
        return 'copula = "gaussian"'
    lines = f'copula = "t"\ndof = {dof!r}'
    if dof > 2:
        return lines
    return f'{lines}\napplies_to = "defaults"  # at 2 or below, volatilities would not exist'


def _csv(table: pa.Table) -> bytes:
    buffer = io.BytesIO()
    pyarrow.csv.write_csv(table, buffer)
    return buffer.getvalue()
