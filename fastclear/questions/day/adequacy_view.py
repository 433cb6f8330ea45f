"""What a test of adequacy says: Cover 2 first, and then the full settlement."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import pyarrow as pa

from fastclear.model.days import are_dates
from fastclear.notes import Note
from fastclear.questions.day.headline import Standing, standings
from fastclear.questions.day.view import ADVICE, by_arrangement, waterfalls, who_pays
from fastclear.questions.day.words import covers, multiple_words
from fastclear.show.assumptions import assumptions
from fastclear.show.catalogue import Kind, column
from fastclear.show.declared import grouped, rows_with, with_column
from fastclear.show.document import Block, Chart, Document, Section, Table
from fastclear.show.result import Result
from fastclear.wording import counted

_ON_A_SCREEN = 3
_ON_A_PAGE = 10
_CHANGES = ["from_positions", "from_margins", "from_new_case"]
_SURPLUS = "A negative loss over margin is a house surplus, which meets its clients' losses."
_METHOD = (
    "The Cover 2 loss is the largest sum of two groups' losses over margin on one shock. A house "
    "surplus meets clients' losses, and ported clients leave. It counts no contribution and no "
    "recovery. The full settlement follows the waterfall, any links and any contagion."
)


def document(result: Result) -> Document:
    """The weakest CCP opens it. A screen goes on with that one, and a page with each."""
    assert result.scenario is not None
    # The numbers of defaulters that have no verdict are among the notes too.
    opening, *verdicts = (text for text in result.summary if not isinstance(text, Note))
    ccps = standings(result.scenario, result.tables, result.headline_defaulters)
    weakest = ccps[0]
    _, accounts, _ = _causes(result, weakest, _ON_A_SCREEN)
    details: list[Block] = [" ".join(weakest.change()), accounts]
    reverse = result.reverse.filter(result.reverse["ccp"].is_valid())
    if len(ccps) > 1:
        reverse = rows_with(reverse, defaulters=result.headline_defaulters)
    details += [weakest.payment(), verdicts[0], _reverse(reverse)]
    tried = counted(result.shock_count, "shock")
    first, last = result.first_shock, result.last_shock
    if are_dates([first, last]) and first < last:
        tried += f", from {first} to {last}"
    return Document(
        title="Is the default fund adequate?",
        answer=[opening, _standing(result, ccps)],
        details=[block for block in details if block],
        sections=_sections(result, ccps, verdicts),
        method=[
            _METHOD,
            f"Tried on {tried}. Margins and funds stay as they are at every multiple.",
        ],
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


def _causes(result: Result, ccp: Standing, most: int) -> list[Table]:
    """The worst shocks, and the accounts and instruments of the worst."""
    shocks, drivers = (rows_with(table, **ccp.where) for table in (result.shocks, result.drivers))
    names = {row["account"] for row in ccp.accounts}
    held = grouped((row for row in drivers.to_pylist() if row["account"] in names), "asset_class")
    losses = {
        name or "P&L vectors": sum(row["loss"] for row in rows) for name, rows in held.items()
    }
    ranked = sorted(losses.items(), key=lambda pair: -pair[1])
    instruments = pa.Table.from_pylist(
        [{"asset_class": name, "loss": loss} for name, loss in ranked if loss],
        drivers.select(["asset_class", "loss"]).schema,
    )
    return [
        Table(
            "shocks",
            f"The worst of {counted(len(shocks), 'shock')}",
            ["shock", "groups", "over_margin", "utilisation"],
            having=["over_margin"],
            data=shocks.slice(0, most),
        ),
        Table(
            "accounts",
            "The accounts behind the Cover 2 loss",
            ["account", "member", "kind", "owed", "liquidation_cost", "margin", "beyond_margin"],
            most=most,
            unless_zero=["liquidation_cost"],
            footnotes=[_SURPLUS] if any(x["beyond_margin"] < 0 for x in ccp.accounts) else [],
            data=pa.Table.from_pylist(ccp.accounts, result.accounts.schema),
        ),
        Table("drivers", "Their losses by instrument, before margin", most=most, data=instruments),
    ]


def _cover_sections(result: Result, ccp: Standing, at: str) -> Iterator[Section]:
    from fastclear.questions.day.cover_chart import cover_chart

    caption = "Cover 2 is not met where a bar passes the line."
    parts: list[Block | Chart] = [Chart(partial(cover_chart, result, ccp.where), caption)]
    if at:
        parts.insert(0, ccp.opening())
    if len(ccp.trend) > 1:
        newest_first = pa.Table.from_pylist(ccp.trend[::-1], result.cover.schema)
        columns = ["as_of", "over_margin", "utilisation", *_CHANGES, "shock", "groups"]
        parts += [" ".join(ccp.change()), Table("cover", columns=columns, data=newest_first)]
    yield Section(f"Cover 2{at}", parts)
    groups = Table(
        "groups",
        "Each group on its own worst shock",
        ["group", "shock", "over_margin"],
        having=["over_margin"],
        data=rows_with(result.groups, **ccp.where),
    )
    yield Section(f"What drives it{at}", [*_causes(result, ccp, _ON_A_PAGE), groups])
    yield Section(f"The largest payment{at}", [ccp.payment()])


def _sections(result: Result, ccps: list[Standing], verdicts: list[str]) -> Iterator[Section]:
    from fastclear.questions.day.charts import frontier

    for ccp in ccps:
        yield from _cover_sections(result, ccp, f" at {ccp.name}" if len(ccps) > 1 else "")
    caption = (
        "Below its line, a CCP's prefunded layers meet every set of that many defaulters on every "
        "shock. Where the line is under 1, they fail on the shocks as they are."
    )
    reverse = _reverse(result.reverse.filter(result.reverse["ccp"].is_valid()))
    chart = Chart(partial(frontier, result), caption)
    yield Section("Reverse stress test", [verdicts[0], chart, reverse])
    count = result.headline_defaulters
    layers, members, member_layers = (
        _whole(result, rows_with(table, defaulters=count))
        for table in (rows_with(result.layers, multiple=1), result.members, result.member_layers)
    )
    tables = [
        waterfalls("The waterfall", layers, "owner"),
        who_pays("Who pays", members, member_layers),
    ]
    heading = f"The worst case of {counted(count, 'defaulter')}, settled in full"
    yield Section(heading, [*verdicts[1:], *tables, _calls(members)])
    yield Section("Other numbers and multiples", [_worst(result.worst)])


def _whole(result: Result, table: pa.Table) -> pa.Table:
    """The rows for each arrangement as a whole: of its one CCP, or of all at once."""
    several = set(rows_with(result.reverse, ccp=None)["arrangement"].to_pylist())
    places = table.select(["arrangement", "ccp"]).to_pylist()
    kept = [row["ccp"] is None or row["arrangement"] not in several for row in places]
    return table.filter(pa.array(kept, pa.bool_()))


def _calls(members: pa.Table) -> Table:
    due = members.filter(members["variation_margin"].to_numpy() > 0)
    heading = "Variation margin due in that case"
    keys = ["member", "defaulted"]
    calls = by_arrangement("members", heading, keys, "variation_margin", "unpaid")
    return replace(calls, largest="variation_margin", data=due)


def _reverse(reverse: pa.Table) -> Table:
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
    names = [name or "all CCPs at once" for name in worst["ccp"].to_pylist()]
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
