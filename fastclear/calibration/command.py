"""`fastclear calibrate`."""

from typing import Annotated, Any

import typer

from fastclear.errors import InputError
from fastclear.questions.commands import JsonOption, given, show

_READING = ("date_format", "decimal", "separator", "encoding", "sheet", "header_row")


def _option(name: str, metavar: str, text: str) -> Any:
    return typer.Option(name, metavar=metavar, help=text)


def _keyed(flag: str, pairs: list[tuple[str, str]]) -> dict[str, Any]:
    keyed = {}
    for key, value in pairs:
        if key.strip() in keyed:
            raise InputError(f"{flag}: {key.strip()!r} is given twice. Remove one.")
        keyed[key.strip()] = value.strip()
    return keyed


def _pairs(flag: str, texts: list[str] | None, wanted: str) -> dict[str, Any]:
    for text in texts or ():
        if "=" not in text:
            raise InputError(f"{flag}: {text!r} is incomplete. Write {text}={wanted}.")
    return _keyed(flag, [text.rpartition("=")[::2] for text in texts or ()])


def _classes(texts: list[str]) -> dict[str, str] | None:
    pairs = [text.partition("=")[::2] if text.find("=") > 0 else (text, text) for text in texts]
    return _keyed("--class", pairs) or None


def command(
    context: typer.Context,
    files: Annotated[
        list[str],
        typer.Argument(
            metavar="FILE...", help="Dated tables of series, in wide or long form; joined."
        ),
    ],
    market: Annotated[str, _option("--market", "COLUMN", "The series of the market factor.")],
    classes: Annotated[
        list[str] | None,
        _option("--class", "[NAME=]COLUMN", "A class to fit; repeat it. Default: all others."),
    ] = None,
    values: Annotated[
        str, _option("--values", "KIND", "What the tables hold: prices, returns or log_returns.")
    ] = "prices",
    horizon_days: Annotated[
        int | None, _option("--horizon-days", "N", "Trading days. Default: 5; 21 if monthly.")
    ] = None,
    durations: Annotated[
        list[str] | None,
        _option("--duration", "COLUMN=YEARS", "The column is a yield in percent; repeat it."),
    ] = None,
    differences: Annotated[
        list[str] | None,
        _option("--difference", "COLUMN", "Use changes in level, not log returns; repeat it."),
    ] = None,
    skip_non_positive: Annotated[
        bool,
        typer.Option("--skip-non-positive", help="Take a price at or below zero for a blank."),
    ] = False,
    start: Annotated[str | None, _option("--start", "YYYY-MM-DD", "The first date.")] = None,
    end: Annotated[str | None, _option("--end", "YYYY-MM-DD", "The last date.")] = None,
    proxies: Annotated[
        list[str] | None,
        _option("--proxy", "COLUMN=OTHER", "Moves that stand in where a column has a hole."),
    ] = None,
    skip_blanks: Annotated[
        bool, typer.Option("--skip-blanks", help="Use only the dates that all series share.")
    ] = False,
    accept: Annotated[
        list[str] | None, _option("--accept", "CODE", "A doubt about which the file is right.")
    ] = None,
    common_fraction: Annotated[
        float,
        _option("--common-fraction", "X", "Part of the non-market variance that all pairs share."),
    ] = 1.0,
    confidence: Annotated[
        float, _option("--confidence", "X", "Level of the interval for dof.")
    ] = 0.95,
    out: Annotated[
        str | None, _option("--out", "DIR", "Write the files that a scenario reads here.")
    ] = None,
    columns: Annotated[
        list[str] | None,
        _option("--column", "OURS=THEIRS", "Where the date, instrument or price is; repeat it."),
    ] = None,
    date_format: Annotated[
        str | None,
        _option("--date-format", "FORMAT", "Such as %d/%m/%Y, where the dates are ambiguous."),
    ] = None,
    decimal: Annotated[
        str | None, _option("--decimal", "MARK", "The decimal mark, if ambiguous.")
    ] = None,
    separator: Annotated[
        str | None, _option("--separator", "MARK", "The mark between cells, if ambiguous.")
    ] = None,
    encoding: Annotated[
        str | None, _option("--encoding", "NAME", "Such as cp1252, for text that is not Unicode.")
    ] = None,
    sheet: Annotated[str | None, _option("--sheet", "NAME", "The sheet of a workbook.")] = None,
    header_row: Annotated[
        int | None, _option("--header-row", "N", "The header's row, from 1.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Fit volatilities, correlations and the t copula to prices or returns."""
    from fastclear.calibration.prices import calibrate
    from fastclear.tables.source import Source

    options = given(**context.params)
    del options["files"], options["as_json"]
    reading = {key: options.pop(key) for key in _READING if key in options}
    reading["columns"] = _pairs("--column", options.pop("columns", None), "COLUMN")
    options["classes"] = _classes(classes or [])
    options["durations"] = _pairs("--duration", durations, "YEARS")
    options["proxies"] = _pairs("--proxy", proxies, "COLUMN")
    show(calibrate([Source(file, **reading) for file in files], **options), as_json)
