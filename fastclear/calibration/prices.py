"""A scenario's classes and dependence, fitted to prices or returns."""

import datetime
import os
from collections.abc import Iterator, Mapping, Sequence
from importlib.resources import files
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
import pyarrow as pa
from pydantic import Field

from fastclear.calibration import factor_model
from fastclear.calibration.copula import CopulaFit, fit_dof
from fastclear.calibration.result import CalibrateResult
from fastclear.errors import raise_if_any
from fastclear.io.files import csv_bytes
from fastclear.io.output import output_folder, write_files
from fastclear.model import limits
from fastclear.model.arguments import Several, checked
from fastclear.model.spec import Confidence, KeyedError, Name, Share, Whole
from fastclear.model.steps import PriceOptions, Steps, steps_of
from fastclear.notes import Note, settle
from fastclear.show.catalogue import Kind, column
from fastclear.show.declared import Declared
from fastclear.tables.names import word_key
from fastclear.tables.prices import HOLIDAY
from fastclear.tables.series import Floats, Series

_FEWEST_WINDOWS = 30
_FILES = ("classes.csv", "class_correlation.csv", "calibrated.toml")


@checked
def calibrate(
    prices: Any,
    *,
    market: Name,
    classes: Mapping[str, str] | Sequence[str] | None = None,
    values: Literal["prices", "returns", "log_returns"] = "prices",
    horizon_days: Annotated[Whole, Field(ge=1)] | None = None,
    durations: Mapping[str, float] | None = None,
    differences: Sequence[str] = (),
    skip_non_positive: bool = False,
    start: datetime.date | str | None = None,
    end: datetime.date | str | None = None,
    proxies: Mapping[str, str] | None = None,
    skip_blanks: bool = False,
    accept: Several[Name] = (),
    common_fraction: Share = 1.0,
    confidence: Confidence = 0.95,
    out: str | os.PathLike[str] | None = None,
) -> CalibrateResult:
    """Fit volatilities, market and class correlations and the t copula to prices or returns.

    Changes are log returns over windows that do not overlap. No window ends on a blank.

    Args:
        prices: A table with a date column and a column for each series, or a list of such tables,
            which are joined on their dates.
        market: The column of the market factor.
        classes: The columns to fit, or each class's column. By default, every other column.
        values: What the tables hold: "prices", simple "returns" or "log_returns".
        horizon_days: Trading days in a window: 5 by default, or 21 for monthly rows.
        durations: Columns that are yields in per cent, each with its duration in years. Value
            changes by minus the duration times the rise in yield.
        differences: Columns whose value changes by their own difference.
        skip_non_positive: Takes a price at or below zero for a blank, which is else an error.
        start: The first date to use.
        end: The last.
        proxies: For a column with a hole or a late start, another whose moves stand in.
        skip_blanks: Uses only the dates that all the series share.
        accept: The codes of doubts about which the tables are right, such as "jump:oil".
        common_fraction: Of the variance that the market leaves, the part that all who trade a
            class share. No price series can tell this; 1 makes each class one instrument.
        confidence: The level of the interval for `dof`.
        out: A folder for the classes, their correlations and a scenario file, `calibrated.toml`.

    Returns:
        A result whose tables `regression`, `correlations` and `copula` hold the estimates. Its
        `classes`, `class_correlation`, `dof` and `horizon_days` go into a scenario as they are.

    Examples:
        >>> import numpy as np
        >>> import fastclear as fc
        >>> index, own = np.random.default_rng(1).normal(0, 0.01, (2, 500))  # synthetic
        >>> returns = {"index": index, "oil": 1.2 * index + 1.6 * own}
        >>> fit = fc.calibrate(returns, market="index", values="log_returns", horizon_days=1)
        >>> round(fit.classes["volatility"][0].as_py(), 2)
        0.02
    """
    options = PriceOptions.from_keys(
        {
            "market": market,
            "classes": classes or {},
            "values": values,
            "durations": durations or {},
            "differences": differences,
            "skip_non_positive": skip_non_positive,
            "start": start,
            "end": end,
            "proxies": proxies or {},
            "skip_blanks": skip_blanks,
        }
    )
    if clashes := list(options._clashes(has_prices=True)):
        raise KeyedError(*clashes)
    folder = None if out is None else output_folder(out, _FILES)
    series = options._read(prices)
    columns = options._columns(series)
    factor = next(c for name, c in columns.items() if word_key(name) == word_key(market))
    if options.classes:
        columns = {name: columns[name] for name in options.classes}
    else:
        columns = {name: c for name, c in columns.items() if c != factor}
    raise_if_any(_name_problems(series, columns))
    horizon = horizon_days or max(5, series.row_days)
    used = list(dict.fromkeys([factor, *columns.values()]))
    length = series.rows_in(horizon, "horizon_days")
    windows = _windows_of(steps_of(options, series, used), length, series.row_days)
    notes = settle([*series.notices, *windows.notes], accept)
    raise_if_any(_fit_problems(series, used, windows.changes, horizon))

    changes = windows.changes[:, list(columns.values())]
    tables = _factor_tables(list(columns), windows.changes[:, factor], changes, common_fraction)
    fit = fit_dof(windows.changes[:, used], confidence)
    known = {key: x for key, x in fit._asdict().items() if np.isfinite(x)} if fit else {}
    copula = CalibrateResult.copula.build([known | {"confidence": confidence}] if fit else [])
    volatility, error = factor_model.volatility(windows.changes[:, [factor]])
    details = {
        "market": market,
        "market_volatility": float(volatility[0]),
        "market_volatility_se": float(error[0]),
        "horizon_days": horizon,
        "windows": len(changes),
        "start": None if series.dates is None else windows.first,
        "end": None if series.dates is None else windows.last,
        "dof": known.get("dof"),
        "folder": None if folder is None else str(folder),
    }
    notes += tuple(_copula_notes(fit))
    if not options.classes:
        text = f"{market!r} is the market factor, and not one of the classes."
        notes += (Note("market-no-class", f"{text} If it is traded too, list it among them."),)
    tables = {"regression": tables.pop("regression"), "copula": copula, **tables}
    result = CalibrateResult("calibrate", tables, notes=notes, details=details)
    if folder is not None:
        write_files(folder, _scenario_files(result))
    return result


def _name_problems(series: Series, columns: dict[str, int]) -> Iterator[str]:
    limits.check_limit(len(columns), limits.CLASSES, "classes", "Choose some with classes.")
    if not columns:
        yield f"{series.origins[0]}: the market is the only series. Add a column to fit."
    if "asset_class" in columns:
        yield "classes: 'asset_class' heads the correlation matrix. Give the class another name."


def _fit_problems(series: Series, used: list[int], changes: Floats, horizon: int) -> Iterator[str]:
    needed = max(_FEWEST_WINDOWS, 2 * len(used))
    if len(changes) < needed:
        counts = np.isfinite(series.values).sum(axis=0)
        c = min(used, key=lambda column: counts[column])
        yield (
            f"{series.origins[c]}: the series share {len(changes):,} windows of "
            f"{horizon} days, and the fit needs {needed}. The sparsest, {series.names[c]!r}, has "
            f"{counts[c]:,} values in {len(series.values):,} rows. Give more dates in common, a "
            "shorter horizon_days or fewer classes."
        )
        return
    for c in used:
        # Equal returns leave rounding dust, which must not pass for volatility.
        if changes[:, c].std() <= 1e-9 * np.abs(changes[:, c]).max():
            yield f"{series.origins[c]}: {series.names[c]!r} has no volatility. Leave it out."


def _factor_tables(
    names: list[str], market: Floats, changes: Floats, common_fraction: float
) -> dict[str, pa.Table]:
    estimates, residuals = factor_model.regress(market, changes)
    scores = factor_model.standardised(changes)
    pairs = []
    for k, name in enumerate(names[:-1]):
        block: dict[str, Any] = {"asset_class": name, "other_class": names[k + 1 :]}
        for key, series in (("correlation", scores), ("residual_correlation", residuals)):
            found = factor_model.correlation(series[:, k], series[:, k + 1 :])
            block[key], block[f"{key}_se"] = found
        pairs.append(block)
    classes = {
        "asset_class": names,
        "volatility": estimates["volatility"],
        "market_correlation": estimates["market_correlation"],
        "common_share": common_fraction * (1 - estimates["r_squared"]),
    }
    matrix = dict(zip(names, factor_model.correlation_matrix(residuals), strict=True))
    columns = (column(name, "residual correlation", Kind.NUMBER, name) for name in names)
    square = Declared("asset class", "asset_class", *columns)
    return {
        "regression": CalibrateResult.regression.build([{"asset_class": names} | estimates]),
        "correlations": CalibrateResult.correlations.build(pairs),
        "classes": CalibrateResult.classes.build([classes]),
        "class_correlation": square.build([{"asset_class": names} | matrix]),
    }


def _scenario_files(result: CalibrateResult) -> dict[str, bytes]:
    copula = 'copula = "gaussian"'
    if result.dof is not None:
        copula = f'copula = "t"\ndof = {result.dof!r}'
        if result.dof <= 2:
            copula += '\napplies_to = "defaults"  # at 2 or below, volatilities would not exist'
    template = (files(__package__) / "calibrated.toml.in").read_text("utf-8")
    text = template.format(horizon_days=result.horizon_days, copula=copula)
    contents = (csv_bytes(result.classes), csv_bytes(result.class_correlation), text.encode())
    return dict(zip(_FILES, contents, strict=True))


def _copula_notes(fit: CopulaFit | None) -> Iterator[Note]:
    if fit is None:
        yield Note("no-copula", "All the series rank alike, so no copula can be fitted.")
    elif np.isinf(fit.dof):
        yield Note("gaussian", "The Gaussian copula fits best, so dof has no finite estimate.")
    elif np.isinf(fit.dof_upper):
        text = "The interval for dof has no upper end: the data allow the Gaussian copula."
        yield Note("maybe-gaussian", text)
    elif fit.dof <= 2:
        text = 'With dof at or below 2 volatilities do not exist, so use applies_to = "defaults".'
        yield Note("low-dof", text)


class _Windows(NamedTuple):
    """Changes over windows that do not overlap, the first and last days used, and remarks."""

    changes: Floats
    first: str
    last: str
    notes: list[Note]


def _windows_of(steps: Steps, length: int, row_days: int) -> _Windows:
    """Each window runs from one whole day to the first that is at least `length` rows later.

    A carried price would weaken the correlations, so no window ends on one. A window that a holiday
    stretches is scaled back by the root of its length, and one stretched further is left out.
    """
    whole = np.flatnonzero(steps.whole)
    edges = whole[:1].tolist()
    for day in whole[1:]:
        if steps.ends[day - 1] - steps.begins[edges[-1]] >= length:
            edges.append(day)
    if len(edges) < 2:
        return _Windows(steps.changes[:0], "", "", [])
    first, stop = np.array(edges[:-1]), np.array(edges[1:])
    logs = steps.changes[: stop[-1]].copy()
    logs[:, steps.compounds] = np.log1p(logs[:, steps.compounds])
    spans = steps.ends[stop - 1] - steps.begins[first]
    changes = np.add.reduceat(logs, first) * np.sqrt(length / spans)[:, None]
    kept = ((spans - length) * row_days <= HOLIDAY) & np.isfinite(changes).all(axis=1)
    # These tell of carrying, which windows do without.
    notes = [note for note in steps.notes if not note.falls_under("holiday")]
    if stretched := int((kept & (spans > length)).sum()):
        text = (
            f"{stretched:,} of {kept.sum():,} windows run past the horizon because of a blank or "
            "a gap, and are scaled to it by the root of time."
        )
        notes.append(Note("stretched", text))
    if not kept.all():
        notes.append(Note("across-gap", f"Windows across a gap are left out: {(~kept).sum():,}."))
    return _Windows(changes[kept], steps.days[edges[0]], steps.days[edges[-1]], notes)
