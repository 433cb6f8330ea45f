"""Write the scenario that a clearing member can make of a CCP's disclosure."""

import json
import os
import re
import tempfile
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from importlib.resources import files
from pathlib import Path
from typing import Any

from fastclear.calibration.disclosure.files import as_notes
from fastclear.calibration.disclosure.fit import YOU, Assumptions, Fit, figure_notes
from fastclear.calibration.disclosure.read import Disclosure, Figures, Service, open_disclosure
from fastclear.errors import InputError, listing, suggestion
from fastclear.io.bundled import data_folder
from fastclear.io.files import csv_bytes
from fastclear.io.output import as_path, write_files
from fastclear.io.scenario_file import load
from fastclear.model.members import TRADING_DAYS
from fastclear.model.scenario import Scenario
from fastclear.notes import Note, settle
from fastclear.tables.names import word_key
from fastclear.wording import number, printable

SYNTHETIC = "synthetic"
# This changes no loss, since each position is sized from its margin.
_USUAL_DAYS = 5
_OLDER_METHOD = re.compile(r"\bCEM\b|(?i:current exposure method)")
PathLike = str | os.PathLike[str]


def from_disclosure(
    path: PathLike,
    service: str | None = None,
    own_contribution: float | None = None,
    *,
    out: PathLike | None = None,
    assign: Mapping[str, str] | None = None,
    accept: Sequence[str] = (),
    **assumptions: float,
) -> Scenario:
    """One year at a CCP, as a clearing member can see it from the CCP's public disclosure.

    The number of members, margin, fund, concentration and layers are the disclosed ones. The tail
    of losses is fitted to the disclosed stress loss, and the rest is assumed.

    Args:
        path: The disclosure, as for `read_disclosure`; or "synthetic", for a made-up one.
        service: Which of its default funds, if it has several.
        own_contribution: Yours to that fund, in whole units of its currency.
        out: A folder to write the scenario to, with a comment on each assumption.
        assign: As for `read_disclosure`.
        accept: Likewise. Any other doubt about a figure that is used is refused.
        **assumptions: The options of `fastclear init`: `own_margin`, `annual_pd`,
            `market_correlation`, `default_correlation`, `portfolio_correlation`,
            `margin_confidence`, `stress_confidence`, `dof`, `members`, `assessment_multiple` and
            `kccp`.

    Returns:
        A `Scenario` whose member "You" has that contribution. Its `description` says how the tail
        was chosen, and what the disclosure lacked.

    Examples:
        >>> import fastclear as fc
        >>> scenario = fc.from_disclosure("synthetic", "Synthetic rates", 50e6, annual_pd=0.002)
        >>> scenario.market.member_names[:2], scenario.unit
        (['You', 'Member 01'], 'EUR')
    """
    if own_contribution is not None:
        assumptions["own_contribution"] = own_contribution
    assumed = Assumptions.from_keys(assumptions)
    disclosure = open_disclosure(locate(path), assign, accept)
    with tempfile.TemporaryDirectory() as scratch:
        file, _ = write_scenario(scratch if out is None else out, disclosure, service, assumed)
        return load(file)


def locate(path: PathLike) -> PathLike:
    """The bundled disclosure, if `path` is `SYNTHETIC` and no file."""
    return data_folder() / "disclosure" if path == SYNTHETIC and not os.path.exists(path) else path


def _find_service(services: list[Service], name: str | None) -> Service:
    found = [service for service in services if name in (service.name, None)]
    found = found or [each for each in services if word_key(each.name) == word_key(name)]
    if len(found) == 1:
        return found[0]
    names = [service.name for service in services]
    if name is None:
        raise InputError(f"the disclosure has several funds. Give --service: {listing(names)}.")
    raise InputError(f"the disclosure has no service {name!r}. {suggestion(name, names)}")


def _settled(notes: list[Note], disclosure: Disclosure) -> tuple[str, ...]:
    """A refusal comes with the CCP's own notes on the fields that it names."""
    try:
        return settle(notes, disclosure.accept)
    except InputError as error:
        codes = [problem.code for problem in error.problems if isinstance(problem, Note)]
        fields = {number for code in codes for number in code.split(":")}
        quoted = as_notes(remark for remark in disclosure.remarks if remark.reference in fields)
        raise InputError(*error.problems, *quoted) from None


def _older_method(disclosure: Disclosure) -> Iterator[Note]:
    for remark in disclosure.remarks:
        if "4.2.1" in remark.fields and _OLDER_METHOD.search(remark.text):
            yield Note(
                "kccp-method",
                "Your capital rests on the disclosed K_CCP, whose note names an older method, CEM. "
                "By SA-CCR, which Basel now asks for, it can be many times higher: give that "
                f"figure with --kccp. {next(as_notes([remark]))}",
            )


def write_scenario(
    folder: PathLike, disclosure: Disclosure, name: str | None, assumed: Assumptions
) -> tuple[Path, list[str]]:
    """Write all the files or none. Returns the scenario file, and what its user should know."""
    service = _find_service(disclosure.services, name)
    read = _settled(list(figure_notes(service, assumed)), disclosure)
    fit = Fit(service.figures, assumed)
    notes = [fit.tail.reason, *settle(fit.notes(), disclosure.accept), *read, *disclosure.notes]
    if assumed.kccp is None and service.figures["kccp"] is not None:
        notes += _older_method(disclosure)
    remarks = list(as_notes(disclosure.remarks))
    template = (files(__package__) / "scenario.toml.in").read_text("utf-8")
    text = template.format(**_labels(disclosure.ccp, fit.service, notes, remarks), **_settings(fit))
    tables = {f"{key}.csv": csv_bytes(table) for key, table in fit.tables().items()}
    write_files(folder, tables | {"scenario.toml": text.encode()})
    return as_path(folder) / "scenario.toml", [*notes, *remarks]


def _quoted(text: str) -> str:
    return json.dumps(printable(text), ensure_ascii=False)


def _comment(*sentences: str) -> str:
    indents: dict[str, Any] = {"initial_indent": "# ", "subsequent_indent": "#   "}
    return "\n".join(
        textwrap.fill(printable(each), 100, break_on_hyphens=False, **indents) for each in sentences
    )


def _layers(fit: Fit) -> Iterator[str]:
    service = fit.service
    before, beside, after = (service[f"own_capital_{x}"] for x in ("before", "alongside", "after"))
    is_given = fit.assumed.assessment_multiple is not None
    calls = "ASSUMED" if is_given else "DISCLOSED 4.1.8, over the fund"
    for name, size, keys, source in (
        ("own capital", before, "ccp_capital =", "DISCLOSED 4.1.1"),
        ("fund", 0 if beside else 1, "fund_multiple =", "the contributions"),
        ("fund", beside, "fund_multiple = 1, ccp_capital =", "DISCLOSED 4.1.2"),
        ("own capital after", after, "prefunded = true, ccp_capital =", "DISCLOSED 4.1.3"),
        ("assessments", fit.assessment_multiple, "fund_multiple =", calls),
    ):
        if size:
            yield f'  {{ name = "{name}", {keys} {size:.13g} }},  # {source}'


def _labels(ccp: str, service: Figures, notes: list[str], remarks: list[Note]) -> dict[str, str]:
    name, date = service["service"], service["report_date"]
    title = name if word_key(ccp) == word_key(name) else f"{ccp}: {name}"
    about = f"Made from a public disclosure{f' of {date}' if date else ''}, and from assumptions."
    if remarks:
        notes = [*notes, "The CCP's own notes on its figures are in the scenario file."]
    return {
        "you": YOU,
        "name": _quoted(name),
        "title": _quoted(f"{title} (disclosure of {date})" if date else title),
        "description": _quoted(" ".join([about, *notes])),
        "unit": _quoted(service["currency"] or ""),
        "remarks": _comment(*remarks),
    }


def _settings(fit: Fit) -> dict[str, Any]:
    """The template's figures, and where each comes from."""
    service = fit.service
    assumed = fit.assumed
    tail = fit.tail
    days = int(service["close_out_days"] or _USUAL_DAYS)
    level = "DISCLOSED 6.4.5" if tail.confidence == service["margin_confidence"] else "ASSUMED"
    tail_source = f"ASSUMED. {tail.reason}"
    if tail.reason.falls_under("fitted"):
        years = number(days / TRADING_DAYS / (1 - tail.stress), 2)
        tail_source = f"FITTED. {tail.reason} The stress is one close-out period in {years} years."
    k_ccp = ""
    if assumed.kccp is not None:
        k_ccp = f"k_ccp = {assumed.kccp:.13g}  # as given"
    elif service["kccp"] is not None:
        k_ccp = f"k_ccp = {service['kccp']:.13g}  # DISCLOSED 4.2.1, by the CCP's method"
    is_ranked = assumed.own_margin is None
    return {
        "assumed": assumed,
        "year": TRADING_DAYS,
        "days": days,
        "days_source": "DISCLOSED 4.4.2 or 6.4.11" if service["close_out_days"] else "ASSUMED",
        "members": fit.members,
        "members_source": "DISCLOSED 18.1.1" if fit.members == service["members"] else "ASSUMED",
        "tail": tail,
        "tail_source": _comment(tail_source),
        "margin_source": "ASSUMED to rank as your contribution" if is_ranked else "as given",
        "level_source": "FITTED" if tail.reason.falls_under("fitted:margin") else level,
        "k_ccp": k_ccp,
        "fund_field": "4.1.4" if service["default_fund_required"] else "4.1.5",
        "layers": "\n".join(_layers(fit)),
    }
