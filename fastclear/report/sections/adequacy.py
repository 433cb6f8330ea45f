"""How a result of `fc.adequacy` is shown."""

from collections.abc import Iterator, Sequence
from functools import partial

from fastclear.model.days import are_dates
from fastclear.questions.day.verdict import covers, multiple_words
from fastclear.report.parts.blocks import Cell, Column, Cut, Paragraph, Section
from fastclear.report.parts.cells import MISSING, Row, amounts, names, whole_numbers
from fastclear.report.parts.chapters import Chapter, Picture, Shelf
from fastclear.report.sections.selection import if_any, table_section
from fastclear.report.sections.what_if import layer_columns
from fastclear.show.declared import rows_with
from fastclear.show.result import Result
from fastclear.wording import counted, joined, setting

TITLE = "Is the default fund adequate?"
NEEDS = ("reverse",)
_FRONTIER = (
    "Below its line, a CCP's prefunded layers meet every set of that many defaulters on every "
    "shock. Where the line is under 1, they fail on the shocks as they are."
)
_MOST_GROUPS = 4

Places = dict[tuple[str, str | None], str]


def sections(result: Result, most_rows: int) -> Iterator[Section | None]:
    places = _places(result)
    yield _reverse(result, places)
    yield _worst(result, places)
    yield from _who_pays(result, places, most_rows)
    first, last = result.first_shock, result.last_shock
    tried = counted(result.shocks, "shock")
    if are_dates([first, last]) and first < last:
        tried += f", from {first} to {last}"
    fixed = "Margins and funds stay as they are at every multiple."
    yield Section("footer", "", [Paragraph(f"Tried on {tried}. {fixed}")])


def chapters(result: Result, shelf: Shelf) -> Iterator[Chapter]:
    from fastclear.report.charts.frontier import frontier

    chart = Picture(partial(frontier, result), _FRONTIER)
    yield Chapter("reverse", "What would exhaust the fund", [chart, *shelf.take("reverse")])
    yield from shelf.chapters("worst")
    parts = [
        part for name in ("layers", "members", "calls") for part in shelf.take(name, headed=True)
    ]
    yield Chapter("members", "Who pays", parts)


def _places(result: Result) -> Places:
    """A subheading for each CCP, and for all at once where an arrangement has several."""
    ccps: dict[str, dict[str | None, None]] = {}
    for row in result.reverse.to_pylist():
        ccps.setdefault(row["arrangement"], {})[row["ccp"]] = None
    return {
        (arrangement, ccp): f"{arrangement}: {ccp or 'all CCPs at once'}"
        for arrangement, each in ccps.items()
        for ccp in each
        if ccp is not None or len(each) > 2
    }


def _headings(rows: Sequence[Row], places: Places) -> list[str]:
    return [places[row["arrangement"], row["ccp"]] for row in rows] * (len(places) > 1)


def _words(header: str, texts: Sequence[str | None]) -> Column:
    return Column(header, [Cell(text) if text else MISSING for text in texts], numeric=False)


def _case(rows: Sequence[Row]) -> list[Column]:
    return [
        _words("shock", [row["shock"] for row in rows]),
        _words("who defaults", [joined(row["groups"], _MOST_GROUPS) for row in rows]),
    ]


def _reverse(result: Result, places: Places) -> Section | None:
    rows = [row for row in result.reverse.to_pylist() if row["ccp"] is not None]
    multiples = ["none" if r["multiple"] is None else multiple_words(r["multiple"]) for r in rows]
    columns = [
        whole_numbers(rows, "defaulters", "how many")._replace(key=True),
        _words("covered", ["yes" if covers(row) else "NO" for row in rows]),
        Column("give out at multiple", list(map(Cell, multiples))),
        *_case(rows),
        amounts(rows, "prefunded", "left prefunded"),
    ]
    heading = "Reverse stress: what exhausts the prefunded layers"
    return table_section("reverse", heading, columns, _headings(rows, places))


def _worst(result: Result, places: Places) -> Section | None:
    rows = [row for row in result.worst.to_pylist() if (row["arrangement"], row["ccp"]) in places]
    columns = [
        whole_numbers(rows, "defaulters", "how many")._replace(key=True),
        Column("multiple", [Cell(setting(row["multiple"])) for row in rows], key=True),
        *_case(rows),
        amounts(rows, "unpaid"),
        names(rows, "deepest_layer")._replace(key=False),
        *if_any(rows, "from_links", "uncovered", "toppled"),
    ]
    return table_section("worst", "The most that is left unpaid", columns, _headings(rows, places))


def _who_pays(result: Result, places: Places, most_rows: int) -> Iterator[Section | None]:
    """The worst case of each arrangement, across its CCPs, on the shocks as they are."""
    count, most = result.headline_defaulters, max(most_rows // 8, 3)
    arrangements = list(dict.fromkeys(arrangement for arrangement, _ in places))

    def rows(table: str, **equal: float) -> list[list[Row]]:
        every = rows_with(result.tables[table], ccp=None, defaulters=count, **equal)
        return [rows_with(every, arrangement=name).to_pylist() for name in arrangements]

    def headings(shown: Sequence[Row]) -> list[str]:
        return [row["arrangement"] for row in shown] * (len(arrangements) > 1)

    every = [row for each in rows("layers", multiple=1) for row in each]
    used = {(row["arrangement"], row["owner"]) for row in every if row["use"]}
    layers = [r for r in every if (r["arrangement"], r["owner"]) in used and r["available"] != 0]
    columns = [names(layers, "layer"), amounts(layers, "available"), amounts(layers, "use", "used")]
    owners = [places[row["arrangement"], row["owner"]] for row in layers] * (len(places) > 1)
    case = f"the worst case of {counted(count, 'defaulter')}"
    yield table_section("layers", f"The waterfall in {case}", columns, owners)

    members = rows("members")
    paying = [[row for row in each if row["loss"]] for each in members]
    shown = [row for each in paying for row in each[:most]]
    columns = [names(shown, "member"), *if_any(shown, "loss")]
    by_layer = layer_columns(shown, [row for each in rows("member_layers") for row in each])
    columns += [*by_layer, amounts(shown, "variation_margin", "variation margin due", signed=True)]
    cut = Cut("members", len(shown), sum(map(len, paying)), ", the largest")
    if shown:
        yield table_section("members", f"Who pays in {case}", columns, headings(shown), cut=cut)

    due = [[row for row in each if row["variation_margin"] > 0] for each in members]
    shown = [r for each in due for r in sorted(each, key=lambda r: -r["variation_margin"])[:most]]
    columns = [
        names(shown, "member"),
        amounts(shown, "variation_margin", "due"),
        _words("defaults", ["yes" if row["defaulted"] else "no" for row in shown]),
        *if_any(shown, "unpaid"),
    ]
    cut = Cut("members", len(shown), sum(map(len, due)), ", the largest")
    heading = "The largest calls for variation margin in that case"
    yield table_section("calls", heading, columns, headings(shown), cut=cut)
