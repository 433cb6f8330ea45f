"""A calibration as files that a scenario reads."""

from fastclear.io.files import csv_bytes
from fastclear.show.result import Result

FILES = ("classes.csv", "class_correlation.csv", "calibrated.toml")

_SCENARIO = """\
# Classes and dependence fitted by `fastclear calibrate`.
# Put members.csv and positions.csv beside this file, or copy these tables into your own scenario.
format = 1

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


def scenario_files(result: Result) -> dict[str, bytes]:
    """The contents of `FILES`."""
    text = _SCENARIO.format(horizon_days=result.horizon_days, copula=_copula(result.dof))
    contents = (csv_bytes(result.classes), csv_bytes(result.class_correlation), text.encode())
    return dict(zip(FILES, contents, strict=True))


def _copula(dof: float | None) -> str:
    if dof is None:
        return 'copula = "gaussian"'
    lines = f'copula = "t"\ndof = {dof!r}'
    if dof > 2:
        return lines
    return f'{lines}\napplies_to = "defaults"  # at 2 or below, volatilities would not exist'
