"""What a back-test says."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from fastclear.show.amounts import Unit
from fastclear.show.assumptions import assumptions, is_generated
from fastclear.show.catalogue import Kind, column
from fastclear.show.declared import grouped, with_column
from fastclear.show.document import Block, Bullets, Document, Section, Table, in_batches
from fastclear.show.result import Result, unit_of
from fastclear.wording import counted, joined, level, number, percent, quoted

Row = dict[str, Any]

_MOST_NAMED = 3
_MOST_PANELS = 4
# With fewer breaches due than this, a clean record is what a poor margin would often show too.
_ENOUGH_EXPECTED = 2
# Over few days, one breach is amber though a sound margin would often show it.
_SIGNIFICANT = 0.05
_RISES = ("rise_1_day", "rise_5_days", "rise_30_days")

_TOTALS = Table(
    "totals",
    columns=["arrangement", "mean_margin", "peak_margin", "rise_5_days", "peak_call", "breaches"],
    unless_zero=_RISES,
)
_COVERAGE = Table(
    "coverage",
    "Coverage by netting set",
    [
        "account",
        ("separate_breaches", "breaches"),
        "expected",
        "light",
        "kupiec_p",
        "one_sided_p",
        "christoffersen_p",
    ],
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
    most=5,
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
    omits = "Collateral keeps its value."
    method = [
        "A test is one netting set's margin against the move that follows. Nothing is sampled."
    ]
    if result.days_held < result.day_count:
        method.append(
            "Variation margin is on the positions of the day before. The first book stands in for "
            "any before it."
        )
    else:
        omits = f"Positions are the same on every day. {omits}"
    if len(result.shortfalls):
        method.append(_funding(result.funding_days))
    advice = ["For charts, each day's calls and each breach: --report, --out or --json."]
    if not result.days_held:
        advice.append("For the latest book on earlier days: --end DAY, before the first book.")
    findings = list(_findings(result))
    return Document(
        title="Would the margin have held?",
        date=max(result.last_day, result.first_book or ""),
        answer=[" ".join([_scope(result), _verdict(result), _largest_calls(result)]), _TOTALS],
        details=[*findings, _coverage(result), *_missed(result), _SHORTFALLS],
        sections=_sections(result, findings),
        method=method,
        assumptions=assumptions(result.scenario, defaults=False, omits=omits),
        advice=advice,
    )


def _scope(result: Result) -> str:
    """Which positions were tested, and when."""
    span = f"from {result.first_day} to {result.last_day}"
    if result.day_count == 1:
        span = f"on {result.first_day}"
    if not result.days_held:
        dates = counted(result.day_count, "date")
        return f"Each date's own positions meet that date's margins: {dates}, {span}."
    book = f"The book of {result.first_book} is" if result.first_book else "Positions are"
    held = f"{book} held fixed for {counted(result.days_held, 'day')}"
    if own := result.day_count - result.days_held:
        held += f", followed by the books of {counted(own, 'date')}"
    return f"{held}, {span}."


def _under(result: Result, name: str) -> str:
    return f" under {quoted(name)}" if len(result.totals) > 1 else ""


def _verdict(result: Result) -> str:
    """The place whose margin does worst, since a total could hide it."""
    venues = [
        rows
        for accounts in grouped(result.coverage.to_pylist()).values()
        for rows in _venues(accounts).values()
    ]
    if not venues:
        return "No margin is tested."
    rows = max(venues, key=lambda rows: _sum(rows, "breaches") / _sum(rows, "expected_breaches"))
    place = _place(rows[0]["ccp"]) + _under(result, rows[0]["arrangement"])
    if len(venues) > 1:
        place += ", where margin does worst"
    text = f"{place}, {_breaches(rows)}"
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
    paid = unit_of(result).amount(row["peak_call"]) + _under(result, row["arrangement"])
    text = f"The largest day's calls come to {paid}, on {row['peak_call_day']}"
    row = max(totals, key=lambda row: row["members_short"] or 0)
    if row["members_short"]:
        short = counted(row["members_short"], "member") + _under(result, row["arrangement"])
        text += f", and at some time cash runs short for {short}"
    return f"{text}."


def _missed(result: Result) -> list[Table]:
    return [_SHORT_IN_ALL] if any(result.totals["days_short"].to_pylist()) else []


def _funding(days: int) -> str:
    if days == 1:
        return "Each day's call meets the whole of a member's liquid assets."
    before = counted(days - 1, "day")
    return f"A member's cash is its liquid assets less its net calls of the {before} before."


def _sections(result: Result, findings: list[Block]) -> Iterator[Section]:
    from fastclear.questions.backtest.charts import (
        calls_by_day,
        margin_through_time,
        shortfalls_by_day,
    )

    totals = result.totals.to_pylist()
    caption = (
        "All members' initial margin, and below it the netting sets whose margin of that day was "
        "less than their loss on the move that followed."
    )
    panels = {row["arrangement"]: 1 for row in totals}
    margin = in_batches(partial(margin_through_time, result), caption, panels, _MOST_PANELS)
    yield Section("Margin and breaches", [*margin, *findings, _coverage(result)])

    caption = "What the members who paid on each day paid together, and why."
    known = {row["arrangement"]: 1 for row in totals if row["peak_call"] is not None}
    calls = in_batches(partial(calls_by_day, result), caption, known, _MOST_PANELS)
    yield Section("Calls on cash", [*calls, _MEMBERS])

    caption = "What members lack on each day: on their own, and because others fail to pay them."
    known = {row["arrangement"]: 1 for row in totals if row["days_short"] is not None}
    charts = in_batches(partial(shortfalls_by_day, result), caption, known, _MOST_PANELS)
    missed = [replace(table, heading="") for table in _missed(result)]
    yield Section("Missed payments", [*(charts if missed else []), *missed, _SHORTFALLS])


def _coverage(result: Result) -> Table:
    rows: pa.Table = result.coverage
    expected = pc.multiply(rows["separate_days"], pc.subtract(1, rows["confidence"]))
    rows = with_column(rows, column("expected", "breaches allowed for", Kind.NUMBER), expected)
    rows = rows.append_column("excess", pc.divide(rows["separate_breaches"], expected))
    if rows["ccp"].null_count:
        rows = rows.set_column(1, "ccp", rows["ccp"].fill_null("bilateral sets"))
    if result.overlap == 1:
        return _COVERAGE.of(rows)
    return _COVERAGE.of(
        rows, f"All count one day in {result.overlap}, so that no two moves overlap."
    )


def _findings(result: Result) -> Iterator[Block]:
    coverage = grouped(result.coverage.to_pylist())
    short = grouped(result.shortfalls.to_pylist())
    members = grouped(result.procyclicality.to_pylist())
    unit = unit_of(result)
    for row in result.totals.to_pylist():
        name = row["arrangement"]
        yield f"Under {quoted(name)}, {_margin(row, unit)}."
        lines = list(_tests(result, name, coverage.get(name, [])))
        if row["days_short"] is not None or name in short:
            lines += _short_of_cash(result, short.get(name, []))
        if result.networks > 1:
            lines += _other_networks(members[name], result.networks)
        yield Bullets(lines)


def _margin(row: Row, unit: Unit) -> str:
    if not row["peak_margin"]:
        return "members post no initial margin"
    mean = unit.amount(row["mean_margin"])
    ratio = row["peak_to_trough"]
    if ratio == 1:
        return f"members' initial margin is {mean} on every day"
    peak = unit.amount(row["peak_margin"])
    swing = f", {number(ratio, 3)} times its lowest" if ratio else ""
    return f"members' initial margin averages {mean}, and peaks at {peak}{swing}"


def _venues(accounts: list[Row]) -> dict[str | None, list[Row]]:
    return grouped([row for row in accounts if row["days"]], "ccp")


def _place(ccp: str | None) -> str:
    return f"At {ccp}" if ccp else "On bilateral netting sets"


def _sum(rows: list[Row], column: str) -> Any:
    return sum(row[column] for row in rows)


def _tests(result: Result, name: str, accounts: list[Row]) -> Iterator[str]:
    """Each CCP and the bilateral sets apart, since a total could hide the one that fails."""
    assert result.scenario is not None
    rules = {ccp.name: ccp.margin for ccp in result.scenario.arrangements[name].ccps}
    venues = _venues(accounts)
    if not venues:
        yield "No margin is tested."
    for ccp, rows in venues.items():
        lights = _lights(rows, result.overlap)
        # The breaches of an only place are in the opening.
        is_only = len(venues) == len(result.totals) == 1
        yield lights if is_only else f"{_place(ccp)}, {_breaches(rows)}. {lights}"
        if failing := [row for row in rows if row["light"] != "green"]:
            yield _failing(failing, rows, is_generated(result.scenario))
        if ccp and rules[ccp].confidence is None:
            yield (
                f"The level of {level(rows[0]['confidence'])} is assumed. If margins are meant to "
                "cover more, these lights flatter them: set the CCP's margin.confidence."
            )


def _breaches(rows: list[Row]) -> str:
    tests, breaches = _sum(rows, "days"), _sum(rows, "breaches")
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
    if lights["green"] and max(map(_expected, rows)) < _ENOUGH_EXPECTED:
        text += " With so few breaches due, green says little."
    return text


def _failing(failing: list[Row], rows: list[Row], generated: bool) -> str:
    rates = [
        f"{row['account']} ({percent(row['separate_breaches'] / row['separate_days'], 2)})"
        for row in sorted(failing, key=_excess, reverse=True)
    ]
    where = " on this random network" if generated else ""
    is_telling = any(row["one_sided_p"] < _SIGNIFICANT for row in failing)
    verdict = "Breached too often" if is_telling else "Amber, but within chance"
    text = f"{verdict}{where}: {joined(rates, _MOST_NAMED)}."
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
    where = " on this random network" if is_generated(result.scenario) else ""
    if known:
        days, who = (list(grouped(known, key)) for key in ("day", "member"))
        yield (
            f"Cash{where} runs short for {joined(who, _MOST_NAMED)}, on "
            f"{counted(len(days), 'day')}: {joined(days, _MOST_NAMED)}."
        )
        starters = {row["member"] for row in known if row["own_shortfall"]}
        if caught := [member for member in who if member not in starters]:
            yield f"Short only because others fail to pay: {joined(caught, _MOST_NAMED)}."
    if unknown:
        yield f"Shortfalls of cash cannot be known for {joined(unknown, _MOST_NAMED)}."
    if not shortfalls:
        yield f"No member{where} runs short of the liquid assets given for it."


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
