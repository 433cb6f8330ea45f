"""What a back-test says."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import pyarrow.compute as pc

from fastclear.show.assumptions import assumptions, is_generated
from fastclear.show.catalogue import Kind, column
from fastclear.show.declared import grouped, with_column
from fastclear.show.document import Block, Bullets, Document, Section, Table, in_batches
from fastclear.show.result import Result, unit_of
from fastclear.wording import counted, joined, percent, quoted

Row = dict[str, Any]

_MOST_NAMED = 3
_MOST_PANELS = 4
# With fewer breaches due than this, a clean record is what a poor margin would often show too.
_ENOUGH_EXPECTED = 2
# Over few days, one breach is amber though a sound margin would often show it.
_SIGNIFICANT = 0.05
_MARGINS = ("mean_margin", "peak_margin")
_RISES = ("rise_1_day", "rise_5_days", "rise_30_days")
_TESTS = ("kupiec_p", "one_sided_p", "christoffersen_p")

_TOTALS = Table(
    "totals",
    # Without the tests, an arrangement that has no margin would seem to have a clean record.
    columns=["arrangement", *_MARGINS, "rise_5_days", "peak_call", "tests", "breaches"],
    unless_zero=_RISES,
)
_COVERAGE = Table(
    "coverage",
    "Coverage by netting set",
    ["account", ("separate_breaches", "breaches"), "expected", "light", *_TESTS],
    by=["arrangement", "ccp"],
    having=["days"],
    largest="excess",
    most=5,
    footnotes=[
        "The tests are p-values: a small one speaks against the margin. Kupiec's rejects too few "
        "breaches as well as too many, and that of independence is Christoffersen's."
    ],
)
_MEMBERS = Table(
    "procyclicality",
    "Margin and calls by member",
    ["member", "mean_margin", "peak_to_trough", *_RISES, "peak_call", ("peak_call_day", "on")],
    by=["arrangement"],
    largest="peak_margin",
    unless_zero=_RISES,
    footnotes=["A call is a day's variation margin plus the change in initial margin."],
)
_SHORT_IN_ALL = Table(
    "totals",
    "Missed payments",
    [
        "arrangement",
        ("members_short", "ever short"),
        ("peak_shortfall_day", "worst day"),
        ("peak_shortfall", "its shortfall"),
        ("peak_cascade", "of which cascade"),
        ("started_by", "started chiefly by"),
    ],
    footnotes=[
        "A cascade is what members lack only because others fail to pay them. CCPs are taken to "
        "pay in full even if they are not paid, so it stops at a CCP."
    ],
)
_SHORTFALLS = Table(
    "shortfalls",
    "The largest shortfalls",
    ["day", "member", "call", "cash", "shortfall", "own_shortfall", "share_of_networks"],
    by=["arrangement"],
    having=["shortfall"],
    largest="shortfall",
    most=5,
)


def document(result: Result) -> Document:
    """The answer, and the rows of each table that most need a look."""
    method = [
        "A test is one netting set's margin against the move that follows. Nothing is sampled. "
        "Variation margin is on the positions of the day before."
    ]
    if len(result.shortfalls):
        before = counted(result.funding_days - 1, "day")
        method.append(
            f"Cash is a member's liquid assets less its net calls of the {before} before."
        )
    advice = ["For charts, each day's calls and each breach: --report, --out or --json."]
    if not result.days_held:
        advice.append("For the latest book on earlier days: --end DAY, before the first book.")
    tested = [row for row in result.coverage.to_pylist() if row["days"]]
    places = [rows for sets in grouped(tested).values() for rows in grouped(sets, "ccp").values()]
    lights = Bullets([_lights(result, rows) for rows in places])
    cash = Bullets(list(_short_of_cash(result)))
    missed = [_SHORT_IN_ALL] if any(result.totals["days_short"].to_pylist()) else []
    return Document(
        title="Would the margin have held?",
        date=max(result.last_day, result.first_book or ""),
        answer=[f"{_scope(result)} {_verdict(result, places)} {_largest_calls(result)}", _TOTALS],
        details=[lights, _coverage(result), *missed, cash, _SHORTFALLS],
        sections=_sections(result, lights, [*(replace(x, heading="") for x in missed), cash]),
        method=method,
        assumptions=assumptions(
            result.scenario, defaults=False, omits="Collateral keeps its value."
        ),
        advice=advice,
    )


def _sections(result: Result, lights: Bullets, missed: list[Block]) -> Iterator[Section]:
    from fastclear.questions.backtest import charts

    def drawn(chart: Any, known: str, caption: str) -> list[Any]:
        panels = {
            row["arrangement"]: 1 for row in result.totals.to_pylist() if row[known] is not None
        }
        return in_batches(partial(chart, result), caption, panels, _MOST_PANELS)

    caption = (
        "All members' initial margin, and below it the netting sets whose margin of that day was "
        "less than their loss on the move that followed."
    )
    margin = drawn(charts.margin_through_time, "peak_margin", caption)
    yield Section("Margin and breaches", [*margin, lights, _coverage(result)])
    caption = "What the members who paid on each day paid together, and why."
    yield Section("Calls on cash", [*drawn(charts.calls_by_day, "peak_call", caption), _MEMBERS])
    caption = "What members lack on each day: on their own, and because others fail to pay them."
    short = drawn(charts.shortfalls_by_day, "days_short", caption)
    yield Section("Missed payments", [*short, *missed, _SHORTFALLS])


def _scope(result: Result) -> str:
    """Which positions were tested, and when."""
    span = f"from {result.first_day} to {result.last_day}"
    if not result.days_held:
        dates = counted(result.day_count, "date")
        return f"Each date's own positions meet that date's margins: {dates}, {span}."
    book = f"The book of {result.first_book} is" if result.first_book else "Positions are"
    held = f"{book} held fixed for {counted(result.days_held, 'day')}"
    if own := result.day_count - result.days_held:
        held += f", followed by the books of {counted(own, 'date')}"
    return f"{held}, {span}."


def _under(result: Result, row: Row) -> str:
    return f" under {quoted(row['arrangement'])}" if len(result.totals) > 1 else ""


def _place(result: Result, row: Row) -> str:
    return (f"At {row['ccp']}" if row["ccp"] else "On bilateral netting sets") + _under(result, row)


def _on_network(result: Result) -> str:
    return " on this random network" if is_generated(result.scenario) else ""


def _sum(rows: list[Row], column: str) -> Any:
    return sum(row[column] for row in rows)


def _verdict(result: Result, places: list[list[Row]]) -> str:
    """The place whose margin does worst, since a total could hide it."""
    if not places:
        return "No margin is tested."
    rows = max(places, key=lambda rows: _sum(rows, "breaches") / _sum(rows, "expected_breaches"))
    place = _place(result, rows[0]) + (", where margin does worst" if len(places) > 1 else "")
    tests, breaches = _sum(rows, "days"), _sum(rows, "breaches")
    text = (
        f"{place}, losses pass margin in {breaches:,} of {counted(tests, 'test')}: "
        f"{percent(breaches / tests, 2)}, against {percent(1 - rows[0]['confidence'], 2)} "
        "allowed for"
    )
    if failing := sum(row["light"] != "green" for row in rows):
        return f"{text}, with {failing:,} of {counted(len(rows), 'netting set')} amber or red."
    if _sum(rows, "expected_breaches") < _ENOUGH_EXPECTED * result.overlap:
        return f"{text}, but so few tests say little."
    return f"{text}."


def _largest_calls(result: Result) -> str:
    totals = result.totals.to_pylist()
    if any(row["peak_call"] is None for row in totals):
        return "The largest day's calls cannot be known from these moves: the notes give the cure."
    row = max(totals, key=lambda row: row["peak_call"])
    if not row["peak_call"]:
        return "No member is ever called."
    paid = unit_of(result).amount(row["peak_call"]) + _under(result, row)
    text = f"The largest day's calls come to {paid}, on {row['peak_call_day']}"
    row = max(totals, key=lambda row: row["members_short"] or 0)
    if row["members_short"]:
        short = counted(row["members_short"], "member") + _under(result, row)
        text += f", and at some time cash runs short for {short}"
    return f"{text}."


def _coverage(result: Result) -> Table:
    rows = result.coverage
    expected = pc.multiply(rows["separate_days"], pc.subtract(1, rows["confidence"]))
    rows = with_column(rows, column("expected", "breaches allowed for", Kind.NUMBER), expected)
    rows = rows.append_column("excess", pc.divide(rows["separate_breaches"], expected))
    rows = rows.set_column(1, "ccp", rows["ccp"].fill_null("bilateral sets"))
    apart = f"All count one day in {result.overlap}, so that no two moves overlap."
    return _COVERAGE.of(rows, apart) if result.overlap > 1 else _COVERAGE.of(rows)


def _lights(result: Result, rows: list[Row]) -> str:
    """On the sets of one CCP, or the bilateral sets of one arrangement."""
    lights = Counter(row["light"] for row in rows)
    shown = joined([f"{lights[key]:,} {key}" for key in ("red", "amber", "green") if lights[key]])
    text = f"{_place(result, rows[0])}, the traffic lights are {shown}."
    most_due = max(row["separate_days"] for row in rows) * (1 - rows[0]["confidence"])
    if lights["green"] and most_due < _ENOUGH_EXPECTED:
        text += " With so few breaches due, green says little."
    if not (failing := [row for row in rows if row["light"] != "green"]):
        return text
    rates = {row["account"]: row["separate_breaches"] / row["separate_days"] for row in failing}
    worst = [f"{name} ({percent(rate, 2)})" for name, rate in Counter(rates).most_common()]
    is_telling = any(row["one_sided_p"] < _SIGNIFICANT for row in failing)
    verdict = "Breached too often" if is_telling else "Amber, but within chance"
    text += f" {verdict}{_on_network(result)}: {joined(worst, _MOST_NAMED)}."
    if by_chance := round(_sum(rows, "false_alarm")):
        text += f" Were every margin just sound, about {by_chance:,} would fail by chance."
    return text


def _short_of_cash(result: Result) -> Iterator[str]:
    """For each arrangement, if liquid assets are given."""
    short = grouped(result.shortfalls.select(["arrangement", "day", "member"]).to_pylist())
    members = grouped(result.procyclicality.to_pylist())
    for total in result.totals.to_pylist():
        name = total["arrangement"]
        cash = f"Cash{_on_network(result)}{_under(result, total)}"
        if known := [row for row in short.get(name, []) if row["day"]]:
            days, who = (list(grouped(known, key)) for key in ("day", "member"))
            when = f"{counted(len(days), 'day')}: {joined(days, _MOST_NAMED)}"
            yield f"{cash} runs short for {joined(who, _MOST_NAMED)}, on {when}."
        if unknown := [row["member"] for row in short.get(name, []) if not row["day"]]:
            yield f"{cash} may or may not run short for {joined(unknown, _MOST_NAMED)}."
        if total["days_short"] == 0:
            yield f"{cash} never runs short for a member whose liquid assets are given."
        shares = Counter({row["member"]: row["share_of_networks"] or 0 for row in members[name]})
        tried = result.networks
        if often := [f"{who} ({round(x * tried)})" for who, x in shares.most_common() if x]:
            on = f"On how many of {tried} networks cash runs short{_under(result, total)}"
            yield f"{on}: {joined(often, _MOST_NAMED)}."
