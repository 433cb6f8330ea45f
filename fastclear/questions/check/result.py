"""The tables of `check`, and what they say."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from fastclear.show.assumptions import assumptions
from fastclear.show.catalogue import Kind, column
from fastclear.show.declared import Declared
from fastclear.show.document import Document, Section, Table, in_batches
from fastclear.show.result import Result

_GROUP = column("group", "the group that defaults as one; null without group_by")
_HELD = (
    column("positions", "number of positions: one for each class of a pair or account", Kind.COUNT),
    column("notional", "sum of the positions' absolute sizes"),
)
_CLEARED = column("share_cleared", "share of notional between pairs that is cleared", Kind.SHARE)
_MOST_PANELS = 6

_MEMBERS = Table(
    "members",
    "Members",
    ["member", "group", "region", "pd", "annual_pd", "recovery", "capital", "notional"],
    largest="notional",
    most=3,
    keys=1,
    unless_zero=["recovery", "notional"],
)
_CLASSES = Table("classes", "Asset classes", most=5, unless_zero=["common_share"])
_CCPS = Table(
    "ccps",
    "CCPs",
    ["ccp", "members", "initial_margin", "skin_in_the_game", "default_fund", "assessments"],
    by=["arrangement"],
    most=5,
    unless_zero=["skin_in_the_game", "default_fund", "assessments"],
)
_ACCOUNTS = Table(
    "accounts",
    "Accounts",
    ["account", "member", "kind", "initial_margin", "margin_from", "coverage"],
    by=["arrangement", "ccp"],
    largest="deviation",
    most=3,
    unless_zero=["liquidation_cost"],
    footnotes=["Coverage is the chance that the account's margin covers its loss."],
)


class CheckResult(Result):
    """What `check` returns."""

    summary: list[str]

    members = Declared(
        "member, with any further columns that default_factors names",
        "member",
        column("region", "as given", Kind.TEXT),
        column("pd", "its own probability of default over the horizon", Kind.SHARE),
        column("market_correlation", "of the member's assets with the market factor"),
        column("default_correlation", "clustering of defaults beyond the market's", Kind.NUMBER),
        column("recovery", "share of an unpaid claim that is recovered", Kind.SHARE),
        column("capital", "as given"),
        _HELD,
        column("annual_pd", "probability of default over a year of 252 days", Kind.SHARE),
        _GROUP,
    )
    classes = Declared(
        "asset class",
        "asset_class",
        column("volatility", "of a unit of notional over volatility_days, or else the horizon"),
        "market_correlation",
        "common_share",
        _HELD,
        column("lowest_move", "of the class in the history", Kind.SHARE_CHANGE),
        column("highest_move", "of the class in the history", Kind.SHARE_CHANGE),
    )
    positions = Declared(
        "pair of members and class, given or generated, as a market's `positions` takes them",
        "member",
        column("counterparty", "the other member of the pair", Kind.NAME),
        "asset_class",
        column("notional", "their net position, signed from the member's side", Kind.CHANGE),
    )
    arrangements = Declared(
        "arrangement", "arrangement", _CLEARED, "initial_margin", "default_fund"
    )
    clearing = Declared("arrangement with a CCP, and class", "arrangement", "asset_class", _CLEARED)
    ccps = Declared(
        "arrangement and CCP",
        "arrangement",
        "ccp",
        "members",
        column("initial_margin", "margin held from members and linked CCPs"),
        "skin_in_the_game",
        column("default_fund", "size of the fund"),
        column("assessments", "the most that all members can be called for, beyond the fund"),
    )
    layers = Declared(
        "layer of a waterfall",
        "arrangement",
        "ccp",
        "layer",
        column("ccp_capital", "the CCP's own money in the layer", heading="CCP's capital"),
        column("fund_multiple", "times each survivor's contribution it can take", Kind.NUMBER),
        column("gains_share", "the share of survivors' gains that it can withhold", Kind.SHARE),
        column("prefunded", "whether it is paid in before any default", Kind.FLAG),
        "size",
    )
    margins = Declared(
        "arrangement and member", "arrangement", "member", "initial_margin", "default_fund"
    )
    groups = Declared(
        "arrangement and group, given group_by",
        "arrangement",
        "group",
        "members",
        column("pd", "probability of default over the horizon: its members' highest", Kind.SHARE),
        column("pd_from", "the member whose pd and correlations it takes", Kind.TEXT),
        column("initial_margin", "margin that its members and their clients post"),
        "default_fund",
    )
    accounts = Declared(
        "account at a CCP with its own book",
        "arrangement",
        "ccp",
        column("account", "its name; a member's house accounts are one, joined by +"),
        "member",
        "kind",
        "ported",
        _HELD,
        column("deviation", "standard deviation of its value over the margin period of risk"),
        "initial_margin",
        column("margin_from", "given, rule, both or none", Kind.TEXT),
        column("coverage", "chance that its margin covers its loss", Kind.SHARE),
        "liquidation_cost",
        _GROUP,
    )

    def document(self) -> Document:
        """What was read, what the rules give, and the largest members and accounts."""
        return Document(
            title="How the scenario was understood",
            answer=[" ".join(self.summary), Table("arrangements", unless_zero=["default_fund"])],
            details=[_MEMBERS, _CLASSES, _CCPS, _ACCOUNTS],
            sections=_sections(self),
            assumptions=assumptions(self.scenario),
            advice=[
                "For every row, positions, layers, groups and margins: --report, --out or --json."
            ],
        )


def _sections(result: Result) -> Iterator[Section]:
    from fastclear.questions.check.charts import network

    caption = "Each line is a netting set, as wide as the standard deviation of its value."
    panels = dict.fromkeys(result.arrangements["arrangement"].to_pylist(), 1)
    charts = in_batches(partial(network, result), caption, panels, _MOST_PANELS)
    clearing = Table("clearing", "Cleared in each class", by=["arrangement"])
    yield Section("Who faces whom", [*charts, clearing])
    yield Section("The market", [replace(_MEMBERS, columns=()), _CLASSES])

    layers = Table("layers", "Default waterfalls", by=["arrangement", "ccp"])
    margins = Table("margins", "By member", by=["arrangement"], largest="initial_margin")
    groups = Table("groups", "By group", by=["arrangement"], largest="initial_margin")
    accounts = replace(_ACCOUNTS, columns=[*_ACCOUNTS.columns, "ported", "liquidation_cost"])
    yield Section("Margins and funds", [_CCPS, layers, accounts, margins, groups])
