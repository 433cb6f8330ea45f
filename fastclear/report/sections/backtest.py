"""The answer and the tables of `fc.backtest`."""

from collections import Counter
from collections.abc import Iterator
from functools import partial

from fastclear.report.parts.blocks import Block, Bullets, Cell, Column, Cut, Paragraph, Section
from fastclear.report.parts.cells import MISSING, Row, amounts, names, plain, whole_numbers
from fastclear.report.parts.chapters import Chapter, Shelf, pictures
from fastclear.report.sections.comparison import grouped, is_generated, rows_of, unit_of
from fastclear.report.sections.selection import by_arrangement, largest, table_section
from fastclear.show.result import Result
from fastclear.wording import counted, joined, level, number, percent, quoted

TITLE, NEEDS = "Margin through time", ("totals", "days")
_MOST_NAMED, _MOST_PANELS = 3, 4
# With fewer breaches due than this, a clean record is what a poor margin would often show too.
_ENOUGH_EXPECTED = 2
_SWINGS = {
    "peak_to_trough": "peak / trough",
    "rise_1_day": "rise in 1 day",
    "rise_5_days": "in 5",
    "rise_30_days": "in 30",
}


def sections(result: Result, most_rows: int) -> Iterator[Section]:
    """The answer, and the rows of each table that most need a look."""
    yield Section("summary", "", list(_answer(result)))
    many = max(most_rows // 8, 1)
    tables = _coverage(result, many), _members(result, many), _shortfalls(result, many)
    yield from filter(None, [_totals(result), *tables])
    span = f"{counted(result.day_count, 'day')}, from {result.first_day} to {result.last_day}"
    yield Section("footer", "", [Paragraph(f"{span}, with positions fixed. Nothing is sampled.")])
    more = "For charts, each day's calls and each breach: --report FILE, --out FOLDER or --json."
    yield Section("access", "", [Paragraph(more)])


def chapters(result: Result, shelf: Shelf) -> Iterator[Chapter]:
    """Each chart, with the tables that go with it."""
    from fastclear.questions.backtest.charts import calls_by_day, margin_through_time

    panels = dict.fromkeys(result.totals["arrangement"].to_pylist(), 1)
    caption = (
        "All members' initial margin, and below it the netting sets whose margin of that day was "
        "less than their loss on the move that followed."
    )
    margin = pictures(partial(margin_through_time, result), caption, panels, _MOST_PANELS)
    yield Chapter("margin", "Margin and breaches", [*margin, *shelf.take("totals")])
    yield from shelf.chapters("coverage")
    caption = "What the members who paid on each day paid together, and why."
    known = {r["arrangement"]: 1 for r in rows_of(result, "totals") if r["peak_call"] is not None}
    calls = pictures(partial(calls_by_day, result), caption, known, _MOST_PANELS)
    tables = shelf.take("shortfalls", headed=True) + shelf.take("procyclicality", headed=True)
    yield Chapter("calls", "Calls on cash", [*calls, *tables])


def _answer(result: Result) -> Iterator[Block]:
    coverage, short, members = (
        grouped(rows_of(result, name)) for name in ("coverage", "shortfalls", "procyclicality")
    )
    for row in rows_of(result, "totals"):
        name, unit = row["arrangement"], unit_of(result)
        yield Paragraph(f"Under {quoted(name)}, {_margin(row, unit)}.")
        lines = [_calls(row, unit), *_tests(result, name, coverage.get(name, []))]
        if row["days_short"] is not None or name in short:
            lines += _short_of_cash(result, short.get(name, []))
        if result.networks > 1:
            lines += _other_networks(members[name], result.networks)
        yield Bullets(lines)


def _amount(value: float, unit: str) -> str:
    return f"{number(value)} {unit}".rstrip()


def _margin(row: Row, unit: str) -> str:
    if not row["peak_margin"]:
        return "members post no initial margin"
    mean, ratio = _amount(row["mean_margin"], unit), row["peak_to_trough"]
    if ratio == 1:
        return f"members' initial margin is {mean} on every day"
    swing = f", {number(ratio, 3)} times its lowest" if ratio else ""
    return (
        f"members' initial margin averages {mean}, and peaks at {number(row['peak_margin'])}{swing}"
    )


def _calls(row: Row, unit: str) -> str:
    if row["peak_call"] is None:
        return "The largest day's calls cannot be known from these moves: the notes give the cure."
    if not row["peak_call"]:
        return "No member is ever called."
    paid = _amount(row["peak_call"], unit)
    return f"The largest day's calls come to {paid}, on {row['peak_call_day']}."


def _tests(result: Result, name: str, accounts: list[Row]) -> Iterator[str]:
    """Each CCP and the bilateral sets apart, since a total could hide the one that fails."""
    assert result.scenario is not None
    rules = {ccp.name: ccp.margin for ccp in result.scenario.arrangements[name].ccps}
    venues = grouped([row for row in accounts if row["days"]], "ccp")
    if not venues:
        yield "No margin is tested."
    for ccp, rows in venues.items():
        place = f"At {ccp}" if ccp else "On bilateral netting sets"
        yield f"{place}, {_breaches(rows)}. {_lights(rows, result.overlap)}"
        if failing := [row for row in rows if row["light"] != "green"]:
            yield _failing(failing, rows, is_generated(result))
        if ccp and rules[ccp].confidence is None:
            yield (
                f"The level of {level(rows[0]['confidence'])} is assumed. If margins are meant to "
                "cover more, these lights flatter them: set the CCP's margin.confidence."
            )


def _breaches(rows: list[Row]) -> str:
    tests, breaches = (sum(row[key] for row in rows) for key in ("days", "breaches"))
    return (
        f"losses pass margin in {breaches:,} of {counted(tests, 'test')}: "
        f"{percent(breaches / tests, 2)}, against {percent(1 - rows[0]['confidence'], 2)} "
        "allowed for"
    )


def _lights(rows: list[Row], overlap: int) -> str:
    lights = Counter(row["light"] for row in rows)
    shown = joined([f"{lights[key]:,} {key}" for key in ("red", "amber", "green") if lights[key]])
    basis = f", on one day in {overlap}" if overlap > 1 else ""
    text = f"Traffic lights{basis}: {shown}."
    if lights["green"] and _expected(rows[0]) < _ENOUGH_EXPECTED:
        text += " With so few breaches due, green says little."
    return text


def _failing(failing: list[Row], rows: list[Row], generated: bool) -> str:
    rates = [
        f"{row['account']} ({percent(row['separate_breaches'] / row['separate_days'], 2)})"
        for row in sorted(failing, key=_excess, reverse=True)
    ]
    where = " on this random network" if generated else ""
    text = f"Breached too often{where}: {joined(rates, _MOST_NAMED)}."
    if by_chance := round(sum(row["false_alarm"] for row in rows)):
        text += f" Were every margin just sound, about {by_chance:,} would fail by chance."
    return text


def _expected(row: Row) -> float:
    """The breaches allowed for on the days that are graded."""
    return float(row["separate_days"] * (1 - row["confidence"]))


def _excess(row: Row) -> float:
    return float(row["separate_breaches"] / _expected(row))


def _short_of_cash(result: Result, shortfalls: list[Row]) -> Iterator[str]:
    known = [row for row in shortfalls if row["day"] is not None]
    unknown = [row["member"] for row in shortfalls if row["day"] is None]
    where = " on this random network" if is_generated(result) else ""
    if known:
        days, who = (list(grouped(known, key)) for key in ("day", "member"))
        yield (
            f"Calls{where} pass the liquid assets of {joined(who, _MOST_NAMED)}, on "
            f"{counted(len(days), 'day')}: {joined(days, _MOST_NAMED)}."
        )
    if unknown:
        yield f"Shortfalls of cash cannot be known for {joined(unknown, _MOST_NAMED)}."
    if not shortfalls:
        yield f"No single day's call{where} passes a member's liquid assets."


def _other_networks(members: list[Row], networks: int) -> Iterator[str]:
    counts = {
        row["member"]: round(row["share_of_networks"] * networks)
        for row in members
        if row["share_of_networks"] is not None
    }
    ranked = sorted(counts, key=lambda member: -counts[member])
    if always := [member for member in ranked if counts[member] == networks]:
        yield f"Short of cash on all {networks} networks tried: {joined(always, _MOST_NAMED)}."
    if some := [
        f"{member} ({counts[member]})" for member in ranked if 0 < counts[member] < networks
    ]:
        yield f"Not robust, and short on only some of {networks}: {joined(some, _MOST_NAMED)}."
    if counts and not any(counts.values()):
        yield f"That holds on all {networks} networks tried."


def _text(rows: list[Row], name: str, header: str) -> Column:
    return Column(header, [Cell(plain(row[name])) for row in rows], numeric=False)


def _swings(rows: list[Row]) -> list[Column]:
    shown = _SWINGS if _moves(rows) else {}
    swings = [amounts(rows, name, header) for name, header in shown.items()]
    return [amounts(rows, "mean_margin"), *swings, amounts(rows, "peak_call")]


def _moves(rows: list[Row]) -> bool:
    """Whether any margin changes from day to day."""
    return any(row["peak_margin"] and row["peak_to_trough"] != 1 for row in rows)


def _totals(result: Result) -> Section | None:
    rows = rows_of(result, "totals")
    columns = [names(rows, "arrangement"), *_swings(rows)]
    footnotes = []
    if any(row["peak_call"] is not None for row in rows):
        footnotes.append("A call is a day's variation margin plus the change in initial margin.")
    if _moves(rows):
        footnotes.append("A rise is the largest increase in initial margin.")
    return table_section("totals", "All members together", columns, (), footnotes)


def _members(result: Result, many: int) -> Section | None:
    everyone = rows_of(result, "procyclicality")
    size = "peak_margin" if result.procyclicality["peak_call"].null_count else "peak_call"
    rows = largest(everyone, lambda row: row[size], many)
    columns = [names(rows, "member"), *_swings(rows), _text(rows, "peak_call_day", "on")]
    largest_by = f", those with the largest {size.removeprefix('peak_')}s"
    cut = Cut("procyclicality", len(rows), len(everyone), largest_by)
    heading = "Procyclicality by member" if _moves(everyone) else "By member"
    return table_section("procyclicality", heading, columns, by_arrangement(rows), cut=cut)


def _chances(rows: list[Row], name: str, header: str) -> Column:
    def cell(chance: float | None) -> Cell:
        if chance is None:
            return MISSING
        return Cell("<0.001" if chance < 0.001 else f"{chance:.3f}")

    return Column(header, [cell(row[name]) for row in rows])


def _coverage(result: Result, many: int) -> Section | None:
    everyone = [row for row in rows_of(result, "coverage") if row["days"]]
    rows = largest(everyone, _excess, many)
    order = {name: n for n, name in enumerate(grouped(rows))}
    rows.sort(key=lambda row: (order[row["arrangement"]], row["ccp"] or "", -_excess(row)))
    places = [f"{row['arrangement']}: {row['ccp'] or 'bilateral sets'}" for row in rows]
    columns = [
        names(rows, "account"),
        whole_numbers(rows, "separate_breaches", "breaches"),
        Column("expected", [Cell(number(_expected(row), 3)) for row in rows]),
        _text(rows, "light", "light"),
        _chances(rows, "kupiec_p", "Kupiec"),
        _chances(rows, "one_sided_p", "too many"),
        _chances(rows, "christoffersen_p", "in runs"),
    ]
    footnote = (
        "The tests are p-values: a small one speaks against the margin. Kupiec's rejects too few "
        'breaches as well as too many, and "in runs" is Christoffersen\'s.'
    )
    if result.overlap > 1:
        footnote += f" All count one day in {result.overlap}, so that no two moves overlap."
    cut = Cut("coverage", len(rows), len(everyone), ", the most breached")
    return table_section("coverage", "Coverage by account", columns, places, [footnote], cut)


def _shortfalls(result: Result, many: int) -> Section | None:
    everyone = [row for row in rows_of(result, "shortfalls") if row["day"] is not None]
    rows = largest(everyone, lambda row: row["shortfall"], many)
    columns = [
        *(names(rows, name) for name in ("day", "member")),
        *(amounts(rows, name) for name in ("call", "liquid_assets", "shortfall")),
    ]
    if result.networks > 1:
        shares = [Cell(f"{row['share_of_networks']:.0%}") for row in rows]
        columns.append(Column("networks where it is short", shares))
    cut = Cut("shortfalls", len(rows), len(everyone), ", the largest")
    heading = "Calls above liquid assets"
    return table_section("shortfalls", heading, columns, by_arrangement(rows), cut=cut)
