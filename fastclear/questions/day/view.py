"""What a stress and a replayed path say, and the tables of a case that `adequacy` shows too."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import pyarrow as pa

from fastclear.questions.day.settlement import Row
from fastclear.questions.day.story import range_words
from fastclear.show.assumptions import assumptions, is_generated
from fastclear.show.catalogue import Kind, column
from fastclear.show.declared import Declared, grouped, rows_with, with_column
from fastclear.show.document import Block, Chart, Document, Section, Table, in_batches
from fastclear.show.result import Result, unit_of
from fastclear.wording import layer_name

ON_A_SCREEN = 3
ADVICE = "For every table: --report, --out or --json."
_PANELS_A_CHART = 3
# A list of pairs this short was asked for, so it is shown whole.
_FEW_PAIRS = 25
_CLOSE_OUT = ("owed", "margin_used", "contribution_used", "recovered", "unpaid")
_BORNE = ("bilateral_loss", "ccp_loss", "skin_in_the_game", "uncovered", "toppled")
_BY_PAIR = ("unpaid_at_ccps", "unpaid_bilaterally", "beyond_funds", "toppled")
# Without this, a reader would take a smaller cascade for a finding and not an assumption.
_HOW_MEMBERS_PAY = (
    "Members pay CCPs first, and then each other pro rata, as far as cash and receipts allow. CCPs "
    "are taken to pay in full even if they are not paid, so a cascade stops at a CCP. Being named "
    "as a defaulter changes no payment, and a missed one is not counted as a loss."
)
_SHORT_IN_ALL = Declared(
    "arrangement",
    "arrangement",
    column("members", "those with a shortfall", heading="members short"),
    column("shortfall", "of all members"),
    column("cascade", "what they lack because others fail to pay", heading="of which cascade"),
    column("starter", "the largest own shortfall", Kind.TEXT, "started chiefly by"),
)


def _by_arrangement(
    name: str, heading: str, keys: list[str], *figures: str, having: str = ""
) -> Table:
    """Rows by arrangement, without the figures that are zero. The largest already come first."""
    columns = [*keys, *figures]
    wanted = [having] if having else figures
    return Table(name, heading, columns, by=["arrangement"], having=wanted, unless_zero=figures)


_TOTALS = Table("totals", columns=["arrangement", "unpaid", *_BORNE], unless_zero=_BORNE)
_PAIRS = _by_arrangement(
    "pairs", "The worst pairs of defaulters", ["rank", "first", "second"], *_BY_PAIR
)
_ACCOUNTS = _by_arrangement(
    "accounts",
    "Defaulters' accounts with a loss over margin",
    ["account", "ccp", "kind"],
    *("owed", "liquidation_cost", "margin", "beyond_margin"),
    having="beyond_margin",
)
_SETS = _by_arrangement(
    "netting_sets",
    "Netting sets with a loss over margin",
    ["member", "counterparty", "asset_class"],
    *("owed", "margin", "unpaid"),
    having="unpaid",
)
_SHORT = _by_arrangement(
    "payments",
    "Members that cannot pay",
    ["member", "liquid_assets"],
    *("ccp_call", "due", "received", "shortfall", "own_shortfall"),
    having="shortfall",
)


def day(result: Result, title: str) -> Document:
    """One settled day, with the missed payments and the worst pairs if the result has them."""
    # After its opening, a summary has the arrangements' stories and then their worst pairs.
    told = len(result.totals) if len(result.tables.get("defaulters", ())) else 0
    stories = result.summary[1 : 1 + told]
    on_pairs = result.summary[1 + told :]
    assert result.scenario is not None
    is_alone = len(result.scenario.arrangements) == 1
    sentences = [*result.brief]
    tables = []
    details: list[Block] = []
    if "totals" in result.tables:
        tables.append(_TOTALS)
        if is_alone:
            members = who_pays("Who bears what", result.members, result.member_layers)
            details += [*stories, *(replace(x, most=ON_A_SCREEN) for x in (members, _ACCOUNTS))]
    if "payments" in result.tables:
        short = _SHORT_IN_ALL.build(_short_in_all(result))
        sentences.append(_cash(result, short))
        if any(short["members"].to_pylist()):
            tables.append(Table("", data=short))
        if is_alone:
            details.append(replace(_SHORT, most=ON_A_SCREEN))
    if not tables:
        sentences += on_pairs if len(on_pairs) <= ON_A_SCREEN else []
        tables.append(replace(_pairs(result, is_alone), heading=""))
    elif "pairs" in result.tables and (len(tables) == 1 or result.top <= _FEW_PAIRS):
        details.append(_pairs(result, is_alone))
    return Document(
        title=title,
        answer=[" ".join(sentences), *tables],
        details=details,
        sections=_sections(result, stories, on_pairs),
        method=[_HOW_MEMBERS_PAY] if "payments" in result.tables else [],
        assumptions=assumptions(result.scenario, defaults=result.kind == "explain"),
        advice=[ADVICE],
    )


def _short_in_all(result: Result) -> Iterator[Row]:
    for name, rows in grouped(result.payments.to_pylist()).items():
        first = max(rows, key=lambda row: row["own_shortfall"])
        yield {
            "arrangement": name,
            "members": sum(row["shortfall"] > 0 for row in rows),
            "shortfall": sum(row["shortfall"] for row in rows),
            "cascade": sum(row["shortfall"] - row["own_shortfall"] for row in rows),
            "starter": first["member"] if first["own_shortfall"] else None,
        }


def _cash(result: Result, short: pa.Table) -> str:
    lacking = {row["arrangement"]: row["shortfall"] for row in short.to_pylist()}
    where = " on this random network" if is_generated(result.scenario) else ""
    if not any(lacking.values()):
        return f"No member{where} runs short of the liquid assets given for it."
    return f"Members' shortfalls of cash{where} sum to {range_words(lacking, unit_of(result))}."


def _pairs(result: Result, is_alone: bool) -> Table:
    """As many as were asked for, or as fit a screen: of several arrangements, each one's worst."""
    if is_alone or result.top <= _FEW_PAIRS:
        return replace(_PAIRS, most=_FEW_PAIRS if result.top <= _FEW_PAIRS else ON_A_SCREEN)
    columns = ["arrangement", "first", "second", *_BY_PAIR]
    return replace(_PAIRS, columns=columns, by=[], data=rows_with(result.pairs, rank=1))


def _sections(result: Result, stories: list[str], on_pairs: list[str]) -> Iterator[Section]:
    from fastclear.questions.day.charts import missed_payments, unpaid_and_borne

    if "payments" in result.tables:
        caption = (
            "What each member lacks: on its own, and because others fail to pay it. A missed "
            "payment that is passed on counts at each member that it leaves short."
        )
        yield Section("Missed payments", [Chart(partial(missed_payments, result), caption), _SHORT])
    if "totals" in result.tables:
        caption = (
            "In each row, what defaulters leave unpaid equals what the others bear. A defaulter "
            "can lose too, on its trades with other defaulters."
        )
        each = dict.fromkeys(result.totals["arrangement"].to_pylist(), 1)
        charts = in_batches(partial(unpaid_and_borne, result), caption, each, _PANELS_A_CHART)
        members = who_pays("", result.members, result.member_layers)
        groups = _by_arrangement("groups", "By group", ["group"], "unpaid", "loss")
        yield Section("Who bears the loss", [*charts, *stories, members, groups])
        links = _by_arrangement("links", "Links", ["ccp", "partner"], "owed", "margin", "loss")
        yield Section("Default waterfalls", [waterfalls("", result.layers, "ccp"), links])
        debts = _by_arrangement("defaulters", "", ["member"], "round", *_CLOSE_OUT)
        figures = *_CLOSE_OUT, "from_links", "to_links"
        ccps = _by_arrangement("ccps", "At each CCP", ["ccp"], *figures)
        yield Section("What the defaulters owe", [debts, ccps, _ACCOUNTS, _SETS])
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
    table = _by_arrangement("members", heading, ["member"], "loss", "bilateral_loss", *names)
    return replace(table, largest="loss", data=members)
