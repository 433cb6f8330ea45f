"""What a stress and a replayed path say."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import pyarrow as pa

from fastclear.show.assumptions import assumptions
from fastclear.show.catalogue import column
from fastclear.show.declared import grouped, with_column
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
    ranks = result.pairs["rank"].to_pylist() if "pairs" in result.tables else []
    pairs = replace(
        _PAIRS, most=_FEW_PAIRS if max(ranks, default=0) <= _FEW_PAIRS else _ON_A_SCREEN
    )
    details: list[Block] = [*stories]
    if "totals" not in result.tables:
        answer: list[Block] = [" ".join([*result.brief, *on_pairs]), replace(pairs, heading="")]
    else:
        answer = [" ".join(result.brief), _TOTALS]
        if len(result.totals) == 1:
            members = who_pays("Who bears what", result.members, result.member_layers)
            details += [replace(each, most=_ON_A_SCREEN) for each in (members, _ACCOUNTS)]
        details.append(pairs)
    return Document(
        title=title,
        answer=answer,
        details=details,
        sections=_day_sections(result, stories, on_pairs),
        assumptions=assumptions(result.scenario, defaults=result.kind == "explain"),
        advice=[ADVICE],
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
    if "totals" in result.tables:
        members = who_pays("", result.members, result.member_layers)
        groups = by_arrangement("groups", "By group", ["group"], "unpaid", "loss")
        links = by_arrangement("links", "Links", ["ccp", "partner"], "owed", "margin", "loss")
        yield Section("Who bears the loss", [*path_charts(result), *stories, members, groups])
        yield Section("Default waterfalls", [waterfalls("", result.layers, "ccp"), links])
        yield Section("What the defaulters owe", _DEBTS)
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
