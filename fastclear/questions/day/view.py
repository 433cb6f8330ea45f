"""What a stress, a replayed path and a test of adequacy say."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import pyarrow as pa

from fastclear.model.days import are_dates
from fastclear.notes import Note
from fastclear.questions.day.words import covers, multiple_words
from fastclear.show.assumptions import assumptions
from fastclear.show.catalogue import Kind, column
from fastclear.show.declared import grouped, rows_with, with_column
from fastclear.show.document import Block, Chart, Document, Section, Table, in_batches
from fastclear.show.result import Result
from fastclear.wording import counted, layer_name

_ON_A_SCREEN = 3
_PANELS_A_CHART = 3
# A list of pairs this short was asked for, so it is shown whole.
_FEW_PAIRS = 25
_ADVICE = "For every table: --report, --out or --json."
_CLOSE_OUT = ("owed", "margin_used", "contribution_used", "recovered", "unpaid")
_BORNE = ("bilateral_loss", "ccp_loss", "skin_in_the_game", "uncovered", "toppled")
_BY_PAIR = ("unpaid_at_ccps", "unpaid_bilaterally", "beyond_funds", "toppled")


def _table(name: str, heading: str, keys: list[str], *figures: str, having: str = "") -> Table:
    """Rows by arrangement, without the figures that are zero. The largest already come first."""
    columns = [*keys, *figures]
    wanted = [having] if having else figures
    return Table(name, heading, columns, by=["arrangement"], having=wanted, unless_zero=figures)


_TOTALS = Table("totals", columns=["arrangement", "unpaid", *_BORNE], unless_zero=_BORNE)
_PAIRS = _table("pairs", "The worst pairs of defaulters", ["rank", "first", "second"], *_BY_PAIR)
_ACCOUNTS = _table(
    "accounts",
    "Defaulters' accounts with a loss over margin",
    ["account", "ccp", "kind"],
    *("owed", "liquidation_cost", "margin", "beyond_margin"),
    having="beyond_margin",
)
_DEBTS = [
    _table("defaulters", "", ["member"], "round", *_CLOSE_OUT),
    _table("ccps", "At each CCP", ["ccp"], *_CLOSE_OUT, "from_links", "to_links"),
    _ACCOUNTS,
    _table(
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
            members = _who_pays("Who bears what", result.members, result.member_layers)
            details += [replace(each, most=_ON_A_SCREEN) for each in (members, _ACCOUNTS)]
        details.append(pairs)
    return Document(
        title=title,
        answer=answer,
        details=details,
        sections=_day_sections(result, stories, on_pairs),
        assumptions=assumptions(result.scenario, defaults=result.kind == "explain"),
        advice=[_ADVICE],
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
        members = _who_pays("", result.members, result.member_layers)
        groups = _table("groups", "By group", ["group"], "unpaid", "loss")
        links = _table("links", "Links", ["ccp", "partner"], "owed", "margin", "loss")
        yield Section("Who bears the loss", [*path_charts(result), *stories, members, groups])
        yield Section("Default waterfalls", [_waterfalls("", result.layers, "ccp"), links])
        yield Section("What the defaulters owe", _DEBTS)
        yield Section(_PAIRS.heading, [*on_pairs, replace(_PAIRS, heading="")])
    yield Section("The moves", [Table("moves")])


def _waterfalls(heading: str, layers: pa.Table, owner: str) -> Table:
    """The layers that hold anything, at each CCP that has a loss."""
    rows = layers.to_pylist()
    used = {(row["arrangement"], row[owner]) for row in rows if row["use"]}
    kept = [(row["arrangement"], row[owner]) in used and row["available"] != 0 for row in rows]
    data = layers.filter(pa.array(kept, pa.bool_()))
    columns = ["layer", "available", "use"]
    return Table("layers", heading, columns, by=["arrangement", owner], data=data)


def _who_pays(heading: str, members: pa.Table, member_layers: pa.Table) -> Table:
    """The members that lose, with a column for each layer."""
    keys = members.select(["arrangement", "member"]).to_pylist()
    names = []
    for layer, rows in grouped(member_layers.to_pylist(), "layer").items():
        loss = {(row["arrangement"], row["member"]): row["loss"] for row in rows}
        names.append(f"loss in {layer}")
        field = column(names[-1], "its loss in that layer", heading=layer_name(layer))
        amounts = [loss.get((key["arrangement"], key["member"]), 0.0) for key in keys]
        members = with_column(members, field, amounts)
    table = _table("members", heading, ["member"], "loss", "bilateral_loss", *names)
    return replace(table, largest="loss", data=members)


def adequacy(result: Result) -> Document:
    """The verdict on the weakest CCP, the reverse stress of each, and who would pay."""
    # The numbers of defaulters that have no verdict are among the notes too.
    verdict, *rest = (text for text in result.summary if not isinstance(text, Note))
    count = result.headline_defaulters
    reverse = result.reverse.filter(result.reverse["ccp"].is_valid())
    of_each = rows_with(reverse, defaulters=count)
    if len(of_each) > 1:
        verdict += " No other CCP's layers are exhausted sooner."
        answer: list[Block] = [verdict, _reverse(of_each)]
        details: list[Block] = [*rest]
        whole = [_reverse(reverse)]
    else:
        answer = [verdict, _reverse(reverse)]
        details = [*rest, _worst(rows_with(result.worst, defaulters=count))]
        whole = []
    tried = counted(result.shocks, "shock")
    first, last = result.first_shock, result.last_shock
    if are_dates([first, last]) and first < last:
        tried += f", from {first} to {last}"
    return Document(
        title="Is the default fund adequate?",
        answer=answer,
        details=details,
        sections=_adequacy_sections(result, whole, rest),
        method=[f"Tried on {tried}. Margins and funds stay as they are at every multiple."],
        assumptions=assumptions(result.scenario, defaults=False),
        advice=[_ADVICE],
    )


def _adequacy_sections(
    result: Result, reverse: list[Table], paragraphs: list[str]
) -> Iterator[Section]:
    from fastclear.questions.day.charts import frontier

    caption = (
        "Below its line, a CCP's prefunded layers meet every set of that many defaulters on every "
        "shock. Where the line is under 1, they fail on the shocks as they are."
    )
    yield Section("Reverse stress test", [Chart(partial(frontier, result), caption), *reverse])
    count = result.headline_defaulters
    layers, members, member_layers = (
        rows_with(table, ccp=None, defaulters=count)
        for table in (rows_with(result.layers, multiple=1), result.members, result.member_layers)
    )
    due = members.filter(members["variation_margin"].to_numpy() > 0)
    heading = "Variation margin due in that case"
    calls = _table("members", heading, ["member", "defaulted"], "variation_margin", "unpaid")
    tables = [
        _waterfalls("The waterfall", layers, "owner"),
        _who_pays("Who pays", members, member_layers),
        replace(calls, largest="variation_margin", data=due),
    ]
    yield Section(f"The worst case of {counted(count, 'defaulter')}", [*paragraphs, *tables])
    yield Section("Other numbers and multiples", [_worst(result.worst)])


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
    """Each CCP's rows, and those for all at once where an arrangement has several."""
    places = worst.select(["arrangement", "ccp"]).to_pylist()
    ccps = {name: {row["ccp"] for row in rows} - {None} for name, rows in grouped(places).items()}
    names = [row["ccp"] or "all CCPs at once" for row in places]
    kept = [row["ccp"] is not None or len(ccps[row["arrangement"]]) > 1 for row in places]
    rare = ["from_links", "uncovered", "toppled"]
    return Table(
        "worst",
        "The most that is left unpaid",
        ["defaulters", "multiple", "shock", "groups", "unpaid", "deepest_layer", *rare],
        by=["arrangement", "place"],
        most=12,
        unless_zero=rare,
        keys=2,
        data=with_column(worst, column("place", "which CCPs", Kind.NAME), names).filter(kept),
    )
