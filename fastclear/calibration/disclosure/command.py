"""`fastclear init`."""

from collections.abc import Sequence
from textwrap import fill
from typing import Annotated, Any

import typer

from fastclear.errors import InputError
from fastclear.notes import Doubt
from fastclear.wording import printable

_DISCLOSURE = "From a CCP's public disclosure"
_ASSUMED = "What a disclosure does not say"


def _option(metavar: str, text: str, panel: str = _ASSUMED) -> Any:
    # Taken as text, so that 0.3% and 130,000,000 are read as in a scenario's tables.
    return typer.Option(metavar=metavar, help=text, rich_help_panel=panel)


def command(
    context: typer.Context,
    folder: Annotated[str, typer.Argument(metavar="DIR", help="The folder to write to.")],
    template: Annotated[
        str,
        typer.Option(
            metavar="NAME",
            help="market: banks that trade with each other. ccp: a CCP's own book of accounts.",
        ),
    ] = "market",
    disclosure: Annotated[
        str | None,
        _option("FILE", "Its workbook or folder of CSV files, or: synthetic.", _DISCLOSURE),
    ] = None,
    service: Annotated[
        str | None, _option("NAME", "The default fund, if there are several.", _DISCLOSURE)
    ] = None,
    own_contribution: Annotated[
        str | None, _option("X", "Yours to that fund, in whole units, as 130e6.", _DISCLOSURE)
    ] = None,
    own_margin: Annotated[
        str | None, _option("X", "Your initial margin: ranked as your contribution.", _DISCLOSURE)
    ] = None,
    assign: Annotated[
        list[str] | None,
        _option("NAME=FUND", "The fund whose figures stand under another name.", _DISCLOSURE),
    ] = None,
    accept: Annotated[
        list[str] | None,
        _option("CODE", "A doubt about a figure that is right as it stands.", _DISCLOSURE),
    ] = None,
    annual_pd: Annotated[
        str | None, _option("P", "Each other member's yearly chance of default: 0.003.")
    ] = None,
    market_correlation: Annotated[
        str | None, _option("R", "Of members' assets with the market: 0.5.")
    ] = None,
    default_correlation: Annotated[
        str | None, _option("R", "Between members' assets, beyond the market: 0.2.")
    ] = None,
    portfolio_correlation: Annotated[
        str | None, _option("R", "Of cleared portfolios with the market: 0.5.")
    ] = None,
    margin_confidence: Annotated[
        str | None, _option("P", "The quantile of loss that margins cover: as disclosed.")
    ] = None,
    stress_confidence: Annotated[
        str | None, _option("P", "The quantile that the disclosed stress loss is: 0.999.")
    ] = None,
    dof: Annotated[
        str | None, _option("N", "The t tail's degrees of freedom: fitted to the stress loss.")
    ] = None,
    members: Annotated[str | None, _option("N", "The number of members: as disclosed.")] = None,
    assessment_multiple: Annotated[
        str | None, _option("X", "The cap on assessments, in contributions: as disclosed.")
    ] = None,
    kccp: Annotated[str | None, _option("X", "K_CCP, in whole units: as disclosed.")] = None,
) -> None:
    """Write a commented scenario: a small one to edit, or one made from a CCP's disclosure."""
    from fastclear.io.bundled import write_template
    from fastclear.io.shell import shell_word

    given = {key: value for key, value in context.params.items() if value not in (None, (), [])}
    del given["folder"], given["template"]
    if disclosure is not None:
        if template != "market":
            raise InputError("give either --template or --disclosure, not both.")
        try:
            _from_disclosure(folder, **given)
        except InputError as error:
            if not any(isinstance(problem, Doubt) for problem in error.problems):
                raise
            raise InputError(*error.problems, "With init, write accept as --accept CODE.") from None
    elif given:
        raise InputError(
            f"--{next(iter(given)).replace('_', '-')} needs --disclosure FILE. Add it."
        )
    else:
        scenario = write_template(folder, template)
        print(f"Wrote {scenario} and its tables. Edit them, then:")
        of_a_book = ["adequacy", "backtest"] if template.casefold() == "ccp" else []
        for name in ("check", *of_a_book, "compare"):
            print(f"  fastclear {name} {shell_word(scenario)}")


def _from_disclosure(
    folder: str,
    disclosure: str,
    service: str | None = None,
    assign: Sequence[str] = (),
    accept: Sequence[str] = (),
    **given: str,
) -> None:
    from fastclear.calibration.disclosure.fit import YOU, Assumptions
    from fastclear.calibration.disclosure.read import fund_size, open_disclosure
    from fastclear.calibration.disclosure.scenario import locate, write_scenario
    from fastclear.io.shell import shell_word
    from fastclear.model.spec import KeyedError

    if bare := [pair for pair in assign if "=" not in pair]:
        raise InputError(f'--assign: {bare[0]!r} names no fund. Write --assign "{bare[0]}=FUND".')
    read = open_disclosure(locate(disclosure), dict(pair.rsplit("=", 1) for pair in assign), accept)
    if service is None and "own_contribution" not in given:
        if len(read.services) > 1:
            print("Nothing was written. Choose one of these default funds with --service:")
        else:
            print("Nothing was written. Give your --own-contribution to the one default fund:")
        for row in (each.settled(accept)[0] for each in read.services):
            fund = fund_size(row)
            facts = [f"a fund of {fund:,.0f} {row['currency'] or ''}".strip()] if fund else []
            facts += [f"{row['members']:,} members"] if row["members"] else []
            print(printable(f"  {shell_word(row['service'])}: {', '.join(facts)}"))
        return
    try:
        assumed = Assumptions.from_keys(given)
    except KeyedError as error:
        problems = (f"--{key.replace('_', '-')}: {text}" for key, text in error.keyed)
        raise InputError(*problems) from None
    scenario, notes = write_scenario(folder, read, service, assumed)
    print(f"Wrote {scenario} and its tables. Its comments mark each assumption.")
    for note in notes:
        print(fill(f"- {printable(note)}", 100, subsequent_indent="  ", break_on_hyphens=False))
    print(f"For your loss and capital:\n  fastclear compare {shell_word(scenario)} --member {YOU}")
