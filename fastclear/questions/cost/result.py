"""The tables of `cost`."""

from fastclear.questions.cost import view
from fastclear.show.catalogue import Kind, column
from fastclear.show.declared import Declared
from fastclear.show.document import Document
from fastclear.show.result import Result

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
        return view.document(self)
