"""What a stress and a replayed path say."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import pyarrow as pa

from fastclear.questions.day import payments_view
from fastclear.show.assumptions import assumptions
from fastclear.show.catalogue import column
from fastclear.show.declared import grouped, rows_with, with_column
from fastclear.show.document import Block, Chart, Document, Section, Table, in_batches
from fastclear.show.result import Result
from fastclear.wording import layer_name

_ON_A_SCREEN = 3
_PANELS_A_CHART = 3
# A list of pairs this short was asked for, so it is shown whole.
_FEW_PAIRS = 25
ADVICE = "For every table: --report, --out or --json."
_CLOSE_OUT = ("owed", "margin_used", "contribution_used", "recovered", "unpaid")
_BORNE = ("bilateral_loss", "ccp_loss", "skin_in_the_game", "uncovered", "toppled")
_BY_PAIR = ("unpaid_at_ccps", "unpaid_bilaterally", "beyond_funds", "toppled")


def by_arrangement(
    name: str, heading: str, keys: list[str], *figures: str, having: str = ""
) -> Table:
    """Rows by arrangement, without the figures that are zero. The largest already come first."""
    columns = [*keys, *figures]
    wanted = [having] if having else figures
    return Table(name, heading, columns, by=["arrangement"], having=wanted, unless_zero=figures)


_TOTALS = Table("totals", columns=["arrangement", "unpaid", *_BORNE], unless_zero=_BORNE)
_PAIRS = by_arrangement(
    "pairs", "The worst pairs of defaulters", ["rank", "first", "second"], *_BY_PAIR
)
_ACCOUNTS = by_arrangement(
    "accounts",
    "Defaulters' accounts with a loss over margin",
    ["account", "ccp", "kind"],
    *("owed", "liquidation_cost", "margin", "beyond_margin"),
    having="beyond_margin",
)
_DEBTS = [
    by_arrangement("defaulters", "", ["member"], "round", *_CLOSE_OUT),
    by_arrangement("ccps", "At each CCP", ["ccp"], *_CLOSE_OUT, "from_links", "to_links"),
    _ACCOUNTS,
    by_arrangement(
        "netting_sets",
        "Netting sets with a loss over margin",
        ["member", "counterparty", "asset_class"],
        *("owed", "margin", "unpaid"),
        having="unpaid",
    ),
]


def day(result: Result, title: str) -> Document:
    """One settled day, with the worst pairs if the result has them."""
    # After its opening, a summary has the arrangements' stories and then their worst pairs.
    told = len(result.totals) if len(result.tables.get("defaulters", ())) else 0
    stories = result.summary[1 : 1 + told]
    on_pairs = result.summary[1 + told :]
    assert result.scenario is not None
    is_alone = len(result.scenario.arrangements) == 1
    sentences = [*result.brief]
    tables = []
    details: list[Block] = []
    method = []
    if "totals" in result.tables:
        tables.append(_TOTALS)
        if is_alone:
            members = who_pays("Who bears what", result.members, result.member_layers)
            details += [*stories, *map(_first_rows, (members, _ACCOUNTS))]
    if "payments" in result.tables:
        sentences.append(payments_view.sentence(result))
        tables.append(payments_view.side_by_side(result))
        method.append(payments_view.METHOD)
        if is_alone:
            details.append(_first_rows(payments_view.MEMBERS))
    if len(tables) > 1:
        tables = [_with_unpaid(tables[1], result.totals)]
        details = [_pairs(result, is_alone)] if result.top <= _FEW_PAIRS else []
    elif not tables:
        sentences += on_pairs if len(on_pairs) <= _ON_A_SCREEN else []
        tables.append(replace(_pairs(result, is_alone), heading=""))
    elif "pairs" in result.tables:
        details.append(_pairs(result, is_alone))
    return Document(
        title=title,
        answer=[" ".join(sentences), *tables],
        details=details,
        sections=_day_sections(result, stories, on_pairs),
        method=method,
        assumptions=assumptions(result.scenario, defaults=result.kind == "explain"),
        advice=[ADVICE],
    )


def _with_unpaid(payments: Table, totals: pa.Table) -> Table:
    """One table for defaults and missed payments. The page has who bears the loss."""
    if not payments.data:
        return _TOTALS
    return payments.of(payments.data.add_column(1, totals.field("unpaid"), totals["unpaid"]))


def _first_rows(table: Table) -> Table:
    return replace(table, most=_ON_A_SCREEN)


def _pairs(result: Result, is_alone: bool) -> Table:
    """As many as were asked for, or as fit a screen: of several arrangements, each one's worst."""
    if result.top <= _FEW_PAIRS:
        return replace(_PAIRS, most=_FEW_PAIRS)
    if is_alone:
        return _first_rows(_PAIRS)
    columns = ["arrangement", "first", "second", *_BY_PAIR]
    worst = rows_with(result.pairs, rank=1)
    return replace(
        _PAIRS, heading="The worst pair of defaulters", columns=columns, by=[], data=worst
    )


def path_charts(result: Result) -> list[Chart]:
    """Who left what unpaid on a settled day and who bore it, for any page."""
    from fastclear.questions.day.charts import unpaid_and_borne

    caption = (
        "In each row, what defaulters leave unpaid equals what the others bear. A defaulter can "
        "lose too, on its trades with other defaulters."
    )
    each = dict.fromkeys(result.totals["arrangement"].to_pylist(), 1)
    return in_batches(partial(unpaid_and_borne, result), caption, each, _PANELS_A_CHART)


def _day_sections(result: Result, stories: list[str], on_pairs: list[str]) -> Iterator[Section]:
    if "payments" in result.tables:
        yield payments_view.section(result)
    if "totals" in result.tables:
        members = who_pays("", result.members, result.member_layers)
        groups = by_arrangement("groups", "By group", ["group"], "unpaid", "loss")
        links = by_arrangement("links", "Links", ["ccp", "partner"], "owed", "margin", "loss")
        told = [_TOTALS, *stories] if "payments" in result.tables else stories
        yield Section("Who bears the loss", [*path_charts(result), *told, members, groups])
        yield Section("Default waterfalls", [waterfalls("", result.layers, "ccp"), links])
        yield Section("What the defaulters owe", _DEBTS)
    if "pairs" in result.tables:
        yield Section(_PAIRS.heading, [*on_pairs, replace(_PAIRS, heading="")])
    yield Section("The moves", [Table("moves")])


def waterfalls(heading: str, layers: pa.Table, owner: str) -> Table:
    """The layers that hold anything, at each CCP that has a loss."""
    rows = layers.to_pylist()
    used = {(row["arrangement"], row[owner]) for row in rows if row["use"]}
    kept = [(row["arrangement"], row[owner]) in used and row["available"] != 0 for row in rows]
    data = layers.filter(pa.array(kept, pa.bool_()))
    columns = ["layer", "available", "use"]
    return Table("layers", heading, columns, by=["arrangement", owner], data=data)


def who_pays(heading: str, members: pa.Table, member_layers: pa.Table) -> Table:
    """The members that lose, with a column for each layer."""
    keys = members.select(["arrangement", "member"]).to_pylist()
    names = []
    for layer, rows in grouped(member_layers.to_pylist(), "layer").items():
        loss = {(row["arrangement"], row["member"]): row["loss"] for row in rows}
        names.append(f"loss in {layer}")
        field = column(names[-1], "its loss in that layer", heading=layer_name(layer))
        amounts = [loss.get((key["arrangement"], key["member"]), 0.0) for key in keys]
        members = with_column(members, field, amounts)
    table = by_arrangement("members", heading, ["member"], "loss", "bilateral_loss", *names)
    return replace(table, largest="loss", data=members)
