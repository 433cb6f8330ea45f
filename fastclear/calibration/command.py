"""`fastclear calibrate`."""

from typing import Annotated, Any

import typer

from fastclear.errors import InputError
from fastclear.questions.commands import JsonOption, given, show

_READING = ("date_format", "decimal", "separator", "encoding", "sheet", "header_row")


def _option(metavar: str, text: str, *flag: str) -> Any:
    return typer.Option(*flag, metavar=metavar, help=text)


def _pairs(flag: str, texts: list[str] | None, wanted: str | None) -> dict[str, Any]:
    """Texts such as NAME=COLUMN. Where nothing is `wanted`, a column alone is its own name."""
    pairs = {}
    for text in texts or ():
        key, _, value = text.rpartition("=") if wanted else text.partition("=")
        if not (key and value):
            if wanted:
                raise InputError(f"{flag}: {text!r} is incomplete. Write {text}={wanted}.")
            key = value = text
        if key.strip() in pairs:
            raise InputError(f"{flag}: {key.strip()!r} is given twice. Remove one.")
        pairs[key.strip()] = value.strip()
    return pairs


def command(
    context: typer.Context,
    files: Annotated[
        list[str], typer.Argument(metavar="FILE...", help="Dated tables, wide or long; joined.")
    ],
    market: Annotated[str, _option("COLUMN", "The series of the market factor.")],
    classes: Annotated[
        list[str] | None,
        _option("[NAME=]COLUMN", "A class to fit; repeat it. Default: all others.", "--class"),
    ] = None,
    values: Annotated[str, _option("KIND", "prices, returns or log_returns.")] = "prices",
    horizon_days: Annotated[int | None, _option("N", "Trading days: 5, or 21 if monthly.")] = None,
    durations: Annotated[
        list[str] | None,
        _option("COLUMN=YEARS", "The column is a yield in percent; repeat it.", "--duration"),
    ] = None,
    differences: Annotated[
        list[str] | None,
        _option("COLUMN", "Use changes in level, not log returns; repeat it.", "--difference"),
    ] = None,
    skip_non_positive: Annotated[
        bool, typer.Option("--skip-non-positive", help="Take a price of 0 or less for a blank.")
    ] = False,
    start: Annotated[str | None, _option("YYYY-MM-DD", "The first date.")] = None,
    end: Annotated[str | None, _option("YYYY-MM-DD", "The last date.")] = None,
    proxies: Annotated[
        list[str] | None, _option("COLUMN=OTHER", "Moves that stand in for a hole.", "--proxy")
    ] = None,
    skip_blanks: Annotated[
        bool, typer.Option("--skip-blanks", help="Use only the dates that all series share.")
    ] = False,
    accept: Annotated[
        list[str] | None, _option("CODE", "A doubt about which the file is right.")
    ] = None,
    common_fraction: Annotated[
        float, _option("X", "Part of the non-market variance that all pairs share.")
    ] = 1.0,
    confidence: Annotated[float, _option("X", "Level of the interval for dof.")] = 0.95,
    out: Annotated[str | None, _option("DIR", "Write a scenario's files here.")] = None,
    columns: Annotated[
        list[str] | None,
        _option("OURS=THEIRS", "Where the date, instrument or price is; repeat it.", "--column"),
    ] = None,
    date_format: Annotated[str | None, _option("FORMAT", "Such as %d/%m/%Y, if ambiguous.")] = None,
    decimal: Annotated[str | None, _option("MARK", "The decimal mark, if ambiguous.")] = None,
    separator: Annotated[str | None, _option("MARK", "The mark between cells, likewise.")] = None,
    encoding: Annotated[str | None, _option("NAME", "Such as cp1250, if not Unicode.")] = None,
    sheet: Annotated[str | None, _option("NAME", "The sheet of a workbook.")] = None,
    header_row: Annotated[int | None, _option("N", "The header's row, from 1.")] = None,
    as_json: JsonOption = False,
) -> None:
    """Fit volatilities, correlations and the t copula to prices or returns."""
    from fastclear.calibration.prices import calibrate
    from fastclear.tables.source import Source

    options = given(**context.params)
    del options["files"], options["as_json"]
    reading = {key: options.pop(key) for key in _READING if key in options}
    reading["columns"] = _pairs("--column", options.pop("columns", None), "COLUMN")
    options["classes"] = _pairs("--class", classes, None)
    options["durations"] = _pairs("--duration", durations, "YEARS")
    options["proxies"] = _pairs("--proxy", proxies, "COLUMN")
    show(calibrate([Source(file, **reading) for file in files], **options), as_json)
