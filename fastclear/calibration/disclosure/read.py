"""Each default fund's figures, from a CCP's public quantitative disclosure."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import mode
from typing import Any

from fastclear.calibration.disclosure.entries import Contents, read_contents
from fastclear.calibration.disclosure.figures import FIELDS, read_figure
from fastclear.calibration.disclosure.files import Remark, as_notes
from fastclear.calibration.disclosure.funds import Fund, Search, find_funds
from fastclear.calibration.disclosure.result import DisclosureResult
from fastclear.errors import InputError
from fastclear.model.arguments import Several, checked
from fastclear.model.spec import Name
from fastclear.notes import Doubt, Note, settle
from fastclear.show.amounts import scaled
from fastclear.tables.source import is_path

Figures = Mapping[str, Any]
_COLUMNS = DisclosureResult.services.schema.names

# The least and the most that the first figure can be, as a multiple of the second.
_BOUNDS = (
    ("stress_cover1_mean", "stress_cover1_peak", 0, 1),
    ("stress_cover2_mean", "stress_cover2_peak", 0, 1),
    ("stress_cover1_peak", "stress_cover2_peak", 0, 1),
    ("im_share_top10", "im_share_top5", 1, 2),
    ("df_share_top10", "df_share_top5", 1, 2),
)
# The same for a multiple of the fund. These are wide, and catch a slip in the unit or the field.
_OF_THE_FUND = {
    "default_fund_posted": (0.5, 10),
    "initial_margin": (0.05, 500),
    "committed_assessments": (0.02, 50),
    "stress_cover2_peak": (0.002, 20),
    "own_capital_before": (1e-4, 20),
    "own_capital_alongside": (1e-4, 20),
    "own_capital_after": (1e-4, 20),
    "kccp": (1e-6, 20),
}
# Below this count of members, the standard asks for no share of the largest five, or ten.
_FEWEST = {"im_share_top5": 10, "df_share_top5": 10, "im_share_top10": 25, "df_share_top10": 25}


@dataclass(frozen=True)
class Service:
    """One fund's `figures`, as they stand, and the `notes` and doubts on each of them."""

    name: str
    figures: dict[str, Any]
    notes: dict[str, list[Note]]

    def settled(self, accept: Iterable[str]) -> tuple[dict[str, Any], list[str]]:
        """Its row of the table `services`, in which a doubted figure is null, and its notes."""
        row = {column: self.figures[column] for column in _COLUMNS}
        notes: list[str] = []
        doubted = []
        missing = []
        for column in _COLUMNS:
            own = self.notes.get(column, [])
            try:
                notes += settle(own, accept)
            except InputError as error:
                row[column] = None
                doubted.append(column)
                notes += (Note(x.code, x) for x in error.problems if isinstance(x, Note))
            if row[column] is None and not any(isinstance(note, Doubt) for note in own):
                missing.append(column)
        for code, why, columns in (
            ("doubted", "in doubt, and so null", doubted),
            ("undisclosed", "not disclosed, and so null", missing),
        ):
            if columns:
                notes.append(Note(code, f"{self.name}: {why}: {', '.join(map(_named, columns))}."))
        return row, notes


@dataclass(frozen=True)
class Disclosure:
    """`ccp` is the CCP's name, or else the file's. `notes` hold for every fund."""

    ccp: str
    services: list[Service]
    remarks: list[Remark]
    notes: tuple[str, ...]
    accept: Sequence[str]


def read_disclosure(
    path: str | os.PathLike[str],
    *,
    assign: Mapping[str, str] | None = None,
    accept: Sequence[str] = (),
) -> DisclosureResult:
    """Read the quarterly disclosure that a CCP publishes to the standard of CPMI and IOSCO.

    Figures are found by their field numbers, such as 4.1.4, in any spelling and on any sheet.

    Args:
        path: A workbook, a CSV file, or a folder or zip archive of CSV files, as published.
        assign: The fund of each name that fits none, such as `{"Exchange market": "Main fund"}`.
        accept: The codes of doubts about figures that are right as they stand.

    Returns:
        A result whose table `services` has a row for each default fund: its members, margin,
        layers, stress losses and concentration, in whole units of its currency. A figure that is
        missing or doubted is null, and `notes` says why. They hold the CCP's own notes too.

    Examples:
        >>> import pathlib, tempfile
        >>> import fastclear as fc
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     file = pathlib.Path(folder, "synthetic.csv")
        ...     _ = file.write_text("ReportLevelIdentifier,Currency,4_1_4\\nRates,EUR,900\\n")
        ...     fc.read_disclosure(file).services["default_fund_required"].to_pylist()
        [900.0]
    """
    disclosure = open_disclosure(path, assign, accept)
    rows = []
    notes = list(disclosure.notes)
    for service in disclosure.services:
        row, said = service.settled(disclosure.accept)
        notes += [*said, *left_out(service)]
        rows.append(row)
    notes += as_notes(disclosure.remarks)
    return DisclosureResult(
        "read_disclosure",
        {"services": DisclosureResult.services.build(rows)},
        notes=tuple(dict.fromkeys(notes)),
        details={"ccp": disclosure.ccp},
    )


@checked
def open_disclosure(
    path: str | os.PathLike[str], assign: Mapping[Name, Name] | None, accept: Several[Name]
) -> Disclosure:
    """Doubts about the files are settled here, and those about a figure where it is used."""
    if not is_path(path):
        raise InputError(f"path should name a file or a folder, but is {path!r:.60}.")
    place = Path(os.path.expanduser(path))
    contents = read_contents(place, [*dict.fromkeys(n for row in FIELDS.values() for n in row)])
    if not (funds := find_funds(contents.entries, assign or {}, contents.notes)):
        fault = (
            "this disclosure lacks the default funds' resources (fields 4.1.1 to 4.1.8). Give "
            "the whole workbook, or the folder with all its files."
            if contents.entries
            else "this is no CPMI-IOSCO quantitative disclosure: no table has a column "
            "ReportLevelIdentifier, and figures under field numbers such as 4.1.4. Give the "
            "CCP's workbook, or its folder of CSV files."
        )
        raise InputError(f"{place}: {fault}", *contents.unread[:5])
    unread = (Note("unread", f"Not read: {reason}") for reason in contents.unread)
    return Disclosure(
        ccp=mode(contents.ccps or [place.resolve().stem]),
        services=[_service(fund, contents) for fund in funds],
        remarks=list(dict.fromkeys(contents.remarks)),
        notes=settle([*contents.notes, *unread], accept),
        accept=accept,
    )


def fund_size(figures: Figures) -> float:
    """The fund as required, or else as posted; 0 if neither is known."""
    return float(figures["default_fund_required"] or figures["default_fund_posted"] or 0)


def left_out(service: Service, counted: str = "") -> Iterator[Note]:
    """Name the resources that have no place in the waterfall, but for one that is `counted`."""
    resources = {
        "other_prefunded": "other prefunded resources",
        "committed_own_funds": "committed by the CCP or its parent",
        "committed_replenishment": "committed by members to replenish the fund",
        "other_committed": "other commitments",
    }
    amounts = [
        f"{scaled(service.figures[column])[0]} {words} (field {FIELDS[column][0]})"
        for column, words in resources.items()
        if service.figures[column] and column != counted
    ]
    if amounts:
        text = f"{service.name}: these resources are left out: {'; '.join(amounts)}."
        yield Note(f"left-out:{service.name}", text)


def _named(column: str) -> str:
    return f"{column} (field {', '.join(sorted(FIELDS[column]))})" if column in FIELDS else column


def _service(fund: Fund, contents: Contents) -> Service:
    first = fund.first
    searches = {column: Search(fund) for column in FIELDS}
    figures: dict[str, Any] = {
        column: read_figure(search, column, contents.remarks) for column, search in searches.items()
    }
    for column, search in searches.items():
        if figures[column] is not None:
            continue
        if 0 < (figures["members"] or 0) < _FEWEST.get(column, 0):
            search.notes.clear()
        elif contents.unread:
            text = f"A figure that is missing may be in what was not read: {contents.unread[0]}"
            search.notes.append(Doubt("unread", text))
    size = "default_fund_required" if figures["default_fund_required"] else "default_fund_posted"
    searches[size].notes += fund.checks
    scales = ((column, size, *bounds) for column, bounds in _OF_THE_FUND.items())
    for column, other, least, most in (*_BOUNDS, *scales):
        figure, base = figures[column], figures[other]
        if figure and base and not 0.999 * least <= figure / base <= 1.001 * most:
            text = (
                f"{column} is {figure:,.12g}, and {_named(other)} is {base:,.12g}. The first "
                f"should be {least:g} to {most:g} times the second. Check both, and their units."
            )
            searches[column].doubt("out-of-line", FIELDS[column][0], text)
            # A fund that is in line with its margin is not the one that is wrong.
            may_be_the_other = other != size or column in ("initial_margin", "default_fund_posted")
            if may_be_the_other:
                searches[other].doubt("out-of-line", FIELDS[column][0], text)
    facts = {"service": first.name, "report_date": first.day, "currency": first.currency or None}
    return Service(
        first.name, facts | figures, {column: searches[column].notes for column in searches}
    )
