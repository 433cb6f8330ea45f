"""What a check says."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from fastclear.show.assumptions import assumptions
from fastclear.show.document import Document, Section, Table, in_batches
from fastclear.show.result import Result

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


def document(result: Result) -> Document:
    """What was read, what the rules give, and the largest members and accounts."""
    return Document(
        title="How the scenario was understood",
        answer=[" ".join(result.summary), Table("arrangements", unless_zero=["default_fund"])],
        details=[_MEMBERS, _CLASSES, _CCPS, _ACCOUNTS],
        sections=_sections(result),
        assumptions=assumptions(result.scenario),
        advice=["For every row, positions, layers, groups and margins: --report, --out or --json."],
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
