"""The tables of `cost`, and what they say."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from fastclear.show.assumptions import assumptions
from fastclear.show.catalogue import Kind, column
from fastclear.show.declared import Declared, rows_with
from fastclear.show.document import Chart, Document, Section, Table
from fastclear.show.result import Result, unit_of
from fastclear.wording import joined, level, percent, quoted, some

_AMOUNTS = (
    column("initial_margin", "margin posted: bilateral_margin + cleared_margin"),
    column("default_fund"),
    column("capital", "capital held: counterparty_capital + trade_capital + fund_capital"),
    column("cost"),
)
_COMPONENTS = (
    column("bilateral_margin", "margin posted to other members"),
    column("cleared_margin", "margin posted to CCPs"),
    column("counterparty_capital", "capital against bilateral exposure"),
    column("trade_capital", "capital against trade exposure to CCPs"),
    column("fund_capital"),
    column("client_margin", "the part of cleared_margin that is on clients' accounts"),
)
_CHANGE = column("change", "cost less the first arrangement's")
_RESOURCES = ("initial_margin", "default_fund", "capital")
_PARTS = [each.name for each in _COMPONENTS]
_TOTALS = Table(
    "totals",
    columns=["arrangement", *_RESOURCES, "cost", "ccp_capital_cost", "change"],
    unless_zero=[*_RESOURCES, "ccp_capital_cost", "change"],
)
_BY_COMPONENT = Table("totals", "By component", ["arrangement", *_PARTS], unless_zero=_PARTS)
_MEMBERS = Table(
    "members",
    columns=["member", *_RESOURCES, "cost"],
    by=["arrangement"],
    largest="cost",
    unless_zero=_RESOURCES,
)
_CHANGES = Table(
    "comparison",
    "The largest changes in cost",
    ["member", "change", "netting_ratio", "break_even_ratio", ("reason", "the cheaper one")],
    by=["arrangement"],
    largest="change",
    most=3,
    footnotes=[
        "The netting ratio is the risk left after netting, over the baseline's. An arrangement is "
        "cheaper than the baseline when that is below the break-even ratio."
    ],
)


class CostResult(Result):
    """What `cost` returns."""

    capital_basis: list[str]

    totals = Declared(
        "arrangement",
        "arrangement",
        _AMOUNTS,
        _CHANGE,
        column(
            "members_saving",
            "members who pay less than in the first arrangement",
            Kind.COUNT,
            "members paying less",
        ),
        _COMPONENTS,
        "skin_in_the_game",
        column(
            "ccp_capital_cost",
            "the yearly cost of skin_in_the_game: a part of cost, and of no member's",
            heading="of which CCPs'",
        ),
    )
    members = Declared(
        "member",
        "arrangement",
        "member",
        _AMOUNTS,
        _COMPONENTS,
        column("cheapest", "whether no arrangement costs this member less", Kind.FLAG),
    )
    comparison = Declared(
        "member, in each arrangement but the first",
        "arrangement",
        "member",
        _CHANGE,
        "netting_ratio",
        "break_even_ratio",
        column("cheaper", "this arrangement or the first; null where they tie", Kind.TEXT),
        column("reason", "whether the cheaper one nets better, charges less or both"),
    )
    ccps = Declared(
        "CCP",
        "arrangement",
        "ccp",
        column("initial_margin", "margin held from members and linked CCPs"),
        column("default_fund", "size of the fund"),
        column("expected_exposure", "to members and linked CCPs, beyond margin"),
        column("hypothetical_capital", "K_CCP: k_ccp if given, or else the paper's estimate"),
        column("margin_posted", "by the CCP, to members and linked CCPs; in no member's cost"),
        "concentration",
        "margin_to_fund",
        "conditional_confidence",
        column("fund_charge", "fund_capital for each unit of a contribution", Kind.SHARE),
        column("period_days", "the margin period of risk, which exposures span", Kind.NUMBER),
    )

    def document(self) -> Document:
        """All members' cost, or one member's, and then who pays less and why."""
        totals = _TOTALS
        by_member = _CHANGES if len(self.comparison) else replace(_MEMBERS, heading="By member")
        if member := self.details.get("member"):
            columns = ["arrangement", *_RESOURCES, "fund_capital", "cost"]
            own = rows_with(self.members, member=member)
            totals = Table("members", columns=columns, unless_zero=columns[1:-1], data=own)
            by_member = replace(
                _CHANGES, heading="Why", data=rows_with(self.comparison, member=member)
            )
        rates = self.rates
        method = [
            f"Margin and funds cost {level(rates['cost_of_collateral'])} a year, and capital "
            f"{level(rates['cost_of_capital'])}.",
            *self.capital_basis,
        ]
        if any(self.totals["skin_in_the_game"].to_pylist()):
            method.append(
                f"CCPs' capital in their waterfalls costs {level(rates['cost_of_ccp_capital'])}. "
                "That is in the totals, and in no member's cost."
            )
        if any(self.totals["client_margin"].to_pylist()):
            method.append("Client margin is a part of cleared margin, and counts as the member's.")
        return Document(
            title="What does clearing cost?",
            answer=[" ".join(_answer(self, member)), totals],
            details=[by_member],
            sections=_sections(self),
            method=method,
            assumptions=assumptions(self.scenario, defaults=False),
            advice=["For each member's cost, by component: --member, --report, --out or --json."],
        )


def _sections(result: Result) -> Iterator[Section]:
    from fastclear.questions.cost.charts import tied_up_and_cost

    caption = "Collateral and capital that members and CCPs tie up, and what it costs a year."
    chart = Chart(partial(tied_up_and_cost, result), caption)
    yield Section("Margin and cost", [chart, _BY_COMPONENT])
    yield Section("Who pays less, and why", [replace(_CHANGES, heading="")])
    yield Section("Cost by member", [_MEMBERS])


def _answer(result: Result, member: str | None) -> Iterator[str]:
    """The baseline, and the cheapest of the others."""
    unit = unit_of(result)
    table = rows_with(result.members, member=member) if member else result.totals
    first, *later = table.to_pylist()
    has_ccps = any(result.totals["ccp_capital_cost"].to_pylist())
    everyone = "members and CCPs together" if has_ccps else "all members together"
    yield (
        f"Under {quoted(first['arrangement'])}, collateral and capital cost "
        f"{member or everyone} {unit.amount(first['cost'])} a year."
    )
    if not later:
        return
    best = min(later, key=lambda row: row["cost"])
    under = f"Under {quoted(best['arrangement'])}"
    if len(later) > 1:
        under += ", the cheapest of the others"
    change = best["cost"] - first["cost"]
    if abs(change) <= 1e-9 * first["cost"]:
        yield f"{under}, that is the same."
    else:
        share = f" ({percent(abs(change) / first['cost'])})" if first["cost"] else ""
        way = "falls" if change < 0 else "rises"
        yield f"{under}, that {way} by {unit.amount(abs(change))}{share}."
    rows = rows_with(result.comparison, arrangement=best["arrangement"])
    dearer = rows_with(rows, cheaper=first["arrangement"]).sort_by([("change", "descending")])
    if not member and best["members_saving"]:
        yield f"It falls for {some(best['members_saving'], len(rows))}."
    if not member and len(dearer):
        yield f"It rises for {joined(dearer['member'].to_pylist(), 3)}."
