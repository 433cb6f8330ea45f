"""What a test of adequacy says: Cover 2 first, and then the full settlement."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import pyarrow as pa

from fastclear.model.days import are_dates
from fastclear.questions.day.standing import CHANGES, Standing, covers, headline, standings
from fastclear.questions.day.story import multiple_words
from fastclear.questions.day.view import ADVICE, ON_A_SCREEN, waterfalls, who_pays
from fastclear.show.assumptions import assumptions
from fastclear.show.catalogue import Kind, column
from fastclear.show.declared import rows_with, with_column
from fastclear.show.document import Block, Chart, Document, Section, Table
from fastclear.show.result import Result
from fastclear.wording import counted

_MOST_SHOCKS = 10
_SURPLUS = "A negative loss over margin is a house surplus, which meets its clients' losses."
_METHOD = (
    "The Cover 2 loss is the largest sum of two groups' losses over margin on one shock. A house "
    "surplus meets clients' losses, and ported clients leave. It counts no contribution and no "
    "recovery. The full settlement follows the waterfall, any links and any contagion. Margins and "
    "funds stay as they are at every multiple."
)


def document(result: Result) -> Document:
    """The weakest CCP opens it. A screen goes on with that one, and a page with each."""
    assert result.scenario is not None
    ccps = standings(result.scenario, result.tables, result.headline_defaulters)
    weakest = ccps[0]
    reverse = result.reverse
    if len(ccps) > 1:
        reverse = rows_with(reverse, defaulters=result.headline_defaulters)
    accounts = replace(_accounts(result, weakest), most=ON_A_SCREEN)
    details: list[Block] = [weakest.change(), accounts, weakest.payment(), weakest.reverse()]
    tried = counted(result.shock_count, "shock")
    first, last = result.first_shock, result.last_shock
    if are_dates([first, last]) and first < last:
        tried += f", from {first} to {last}"
    return Document(
        title="Is the default fund adequate?",
        answer=[headline(ccps), _standing(result, ccps)],
        details=[*filter(None, details), _reverse(reverse)],
        sections=_sections(result, ccps),
        method=[_METHOD, f"Tried on {tried}."],
        assumptions=assumptions(result.scenario, defaults=False),
        advice=[ADVICE],
        date=weakest.row["as_of"] or "",
    )


def _standing(result: Result, ccps: list[Standing]) -> Table:
    rows = pa.Table.from_pylist([each.row for each in ccps], result.cover.schema)
    settled = column("settled", "whether it passes", Kind.TEXT, "full settlement")
    rows = with_column(rows, settled, [each.outcome() for each in ccps])
    where = ["arrangement", "ccp"] if len(result.cover["arrangement"].unique()) > 1 else ["ccp"]
    columns = [*where, "over_margin", "prefunded", "headroom", "utilisation", "settled"]
    return Table("cover", columns=columns, data=rows)


def _accounts(result: Result, ccp: Standing) -> Table:
    return Table(
        "accounts",
        "The accounts behind the Cover 2 loss",
        ["account", "member", "kind", "owed", "liquidation_cost", "margin", "beyond_margin"],
        unless_zero=["liquidation_cost"],
        footnotes=[_SURPLUS] if any(row["beyond_margin"] < 0 for row in ccp.accounts) else [],
        data=pa.Table.from_pylist(ccp.accounts, result.accounts.schema),
    )


def _instruments(result: Result, ccp: Standing) -> Table:
    names = {row["account"] for row in ccp.accounts}
    losses: Counter[str] = Counter()
    for row in rows_with(result.drivers, **ccp.where).to_pylist():
        if row["account"] in names:
            losses[row["asset_class"] or "P&L vectors"] += row["loss"]
    rows = [{"asset_class": name, "loss": loss} for name, loss in losses.most_common()]
    data = pa.Table.from_pylist(rows, result.drivers.select(["asset_class", "loss"]).schema)
    return Table("drivers", "Their losses by instrument, before margin", having=["loss"], data=data)


def _cover_sections(result: Result, ccp: Standing, at: str) -> Iterator[Section]:
    from fastclear.questions.day.charts import cover_chart

    caption = "Cover 2 is not met where a bar passes the line."
    parts: list[Block | Chart] = [ccp.opening()] if at else []
    parts.append(Chart(partial(cover_chart, result, ccp.where), caption))
    if len(ccp.trend) > 1:
        newest_first = pa.Table.from_pylist(ccp.trend[::-1], result.cover.schema)
        columns = ["as_of", "over_margin", "utilisation", *CHANGES, "shock", "groups"]
        parts += [ccp.change(), Table("cover", columns=columns, data=newest_first)]
    yield Section(f"Cover 2{at}", [*parts, ccp.payment()])
    shocks = Table(
        "shocks",
        f"The worst of {counted(result.shock_count, 'shock')}",
        ["shock", "groups", "over_margin", "utilisation"],
        having=["over_margin"],
        data=rows_with(result.shocks, **ccp.where)[:_MOST_SHOCKS],
    )
    groups = Table(
        "groups",
        "Each group on its own worst shock",
        ["group", "shock", "over_margin"],
        having=["over_margin"],
        data=rows_with(result.groups, **ccp.where),
    )
    causes = [shocks, _accounts(result, ccp), _instruments(result, ccp), groups]
    yield Section(f"What drives it{at}", causes)


def _sections(result: Result, ccps: list[Standing]) -> Iterator[Section]:
    from fastclear.questions.day.charts import frontier

    for ccp in ccps:
        yield from _cover_sections(result, ccp, f" at {ccp.name}" if len(ccps) > 1 else "")
    caption = (
        "Below its line, a CCP's prefunded layers meet every set of that many defaulters on every "
        "shock. Where the line is under 1, they fail on the shocks as they are."
    )
    chart = Chart(partial(frontier, result), caption)
    yield Section("Reverse stress test", [ccps[0].reverse(), chart, _reverse(result.reverse)])

    # An arrangement's last rows are for it as a whole: its one CCP, or all at once.
    whole = {row["arrangement"]: row["ccp"] for row in result.reverse.to_pylist()}
    count = result.headline_defaulters
    layers, members, member_layers = (
        pa.concat_tables(
            rows_with(table, arrangement=name, ccp=ccp, defaulters=count)
            for name, ccp in whole.items()
        )
        for table in (rows_with(result.layers, multiple=1), result.members, result.member_layers)
    )
    calls = Table(
        "members",
        "Variation margin due in that case",
        ["member", "defaulted", "variation_margin", "unpaid"],
        by=["arrangement"],
        largest="variation_margin",
        data=members.filter(members["variation_margin"].to_numpy() > 0),
    )
    tables = [
        waterfalls("The waterfall", layers, "owner"),
        who_pays("Who pays the CCPs", members, member_layers),
        calls,
    ]
    heading = f"The worst case of {counted(count, 'defaulter')}, settled in full"
    yield Section(heading, [*result.summary[-len(whole) :], *tables])
    yield Section("Other numbers and multiples", [_worst(result.worst)])


def _reverse(reverse: pa.Table) -> Table:
    reverse = reverse.filter(reverse["ccp"].is_valid())
    rows = reverse.to_pylist()
    covered = column("covered", "whether the layers meet the shocks as they are", Kind.TEXT)
    reverse = with_column(reverse, covered, ["yes" if covers(row) else "NO" for row in rows])
    limit = column("limit", "the multiple that exhausts them", Kind.TEXT, "exhausted at")
    multiples = [
        None if row["multiple"] is None else f"{multiple_words(row['multiple'])}x" for row in rows
    ]
    reverse = with_column(reverse, limit, multiples)
    columns = ["defaulters", "covered", "limit", "shock", "groups", "prefunded"]
    return Table("reverse", columns=columns, by=["arrangement", "ccp"], data=reverse)


def _worst(worst: pa.Table) -> Table:
    names = worst["ccp"].fill_null("all CCPs at once")
    rare = ["from_links", "uncovered", "toppled"]
    return Table(
        "worst",
        "The most that is left unpaid",
        ["defaulters", "multiple", "shock", "groups", "unpaid", "deepest_layer", *rare],
        by=["arrangement", "place"],
        most=12,
        unless_zero=rare,
        keys=2,
        data=with_column(worst, column("place", "which CCPs", Kind.NAME), names),
    )
