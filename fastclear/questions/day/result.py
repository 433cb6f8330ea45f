"""The tables of `stress`, `explain` and `adequacy`."""

import pyarrow as pa

from fastclear.questions.day import adequacy_view, view
from fastclear.show.catalogue import Kind, column
from fastclear.show.declared import Declared
from fastclear.show.document import Document
from fastclear.show.result import Result

# The ways in which a survivor can pay a CCP, whatever its layers are called.
_PAYMENTS = (
    column("pro_rata", "the part of its loss at CCPs without a waterfall"),
    column("survivor_fund", "the part met from its contributions, in prefunded layers"),
    column("assessments", "the part called in proportion to its contributions, in other layers"),
    column("gains_haircut", "the part withheld from its gains"),
)
_CLOSE_OUT = (
    column("margin_used", "the part met by the defaulter's margin"),
    column("contribution_used", "the part met by its own contribution to the default fund"),
    column("recovered", "the part recovered from its estate"),
    column("unpaid", "the rest, which others bear"),
)
_LAYER = (
    column("layer"),
    column("available", "size after these defaults; null where it has no limit"),
    column("use", "amount that it absorbs", heading="used"),
)
_MEMBER_LAYER = (column("member"), column("layer"), column("loss", "its loss in such layers"))
_DEFAULTED = column("defaulted", "whether the member or group defaults", Kind.FLAG)
_TOPPLED = column("toppled", "members that default by contagion", Kind.COUNT, "contagious defaults")


class DayResult(Result):
    """One settled day. `summary` tells its story, and `brief` does so in a few sentences."""

    summary: list[str]
    brief: list[str]

    totals = Declared(
        "arrangement",
        "arrangement",
        _TOPPLED,
        column("unpaid", "what defaulters leave unpaid: the sum of the next four columns"),
        column("bilateral_loss", heading="borne bilaterally"),
        column("ccp_loss", heading="mutualised at CCPs"),
        column("skin_in_the_game", "borne by CCPs' own capital", heading="CCPs' capital"),
        "uncovered",
    )
    moves = Declared(
        "asset class",
        "asset_class",
        column("move", "change in value that all share, per unit of notional", Kind.SHARE_CHANGE),
        column("deviations", "move over the volatility", Kind.NUMBER, "standard deviations"),
    )
    defaulters = Declared(
        "defaulter",
        "arrangement",
        "member",
        column("round", "0 for the first defaults; from 1, the round of contagion", Kind.COUNT),
        column("owed", "on the netting sets where it owes"),
        _CLOSE_OUT,
    )
    ccps = Declared(
        "CCP",
        "arrangement",
        "ccp",
        column("owed", "by the defaulters that owe it"),
        _CLOSE_OUT,
        column("from_links", "losses that linked CCPs pass to it"),
        column("to_links", "losses that it passes to linked CCPs"),
    )
    layers = Declared("layer of a CCP", "arrangement", "ccp", _LAYER)
    links = Declared(
        "end of a link",
        "arrangement",
        "ccp",
        "partner",
        column("owed", "by partner to ccp; negative if ccp owes", heading="owed by partner"),
        column("margin", "that partner has posted"),
        column("loss", "what partner passes to ccp", heading="loss passed on"),
    )
    members = Declared(
        "member", "arrangement", "member", "loss", "bilateral_loss", "ccp_loss", _PAYMENTS
    )
    member_layers = Declared("member and name of a layer", "arrangement", _MEMBER_LAYER)
    netting_sets = Declared(
        "bilateral set of a defaulter, and member of a CCP",
        "arrangement",
        "member",
        "counterparty",
        column("asset_class", "of a bilateral set without cross-class netting"),
        column("cleared", "whether the counterparty is a CCP", Kind.FLAG),
        _DEFAULTED,
        column("owed", "by the member at close-out; negative if it is owed"),
        column("margin", "that the member has posted"),
        _CLOSE_OUT,
    )
    accounts = Declared(
        "account, where a CCP has a book",
        *("arrangement", "ccp", "account", "member", "kind", _DEFAULTED, "ported"),
        column("owed", "by the account on the day's moves; negative if it is owed"),
        "liquidation_cost",
        column("margin", "that the account has posted"),
        column("beyond_margin", "its loss over its margin, if it is closed out"),
    )
    groups = Declared("group, with group_by", "arrangement", "group", _DEFAULTED, "unpaid", "loss")


class ExplainResult(DayResult):
    """What `explain` returns."""

    path: int

    def document(self) -> Document:
        return view.day(self, f"What happened on path {self.path}?")


class StressResult(DayResult):
    """What `stress` returns. Without defaulters, it has none of the tables of their losses."""

    top: int

    pairs = Declared(
        "pair of groups",
        "arrangement",
        column("rank", "by unpaid_at_ccps, then by unpaid_bilaterally; from 1", Kind.LABEL),
        column("first", "the defaulting group that itself leaves more unpaid", Kind.NAME),
        column("second", "the other group", Kind.NAME),
        column("unpaid_at_ccps", "by the two and any later defaulters, at all CCPs together"),
        column("unpaid_bilaterally", "by the same members, on bilateral netting sets"),
        column("beyond_funds", "what passes the prefunded layers, at all CCPs together"),
        _TOPPLED,
    )
    payments = Declared(
        "member, with liquid assets",
        "arrangement",
        "member",
        column("due", "variation margin that it owes other members", heading="due to members"),
        column("received", "what other members pay it"),
        column("shortfall", "due and ccp_call, less liquid_assets and received; at least 0"),
        "own_shortfall",
        column("paid", "what it pays other members"),
        column(
            "ccp_call", "net variation margin to CCPs; negative if a gain", heading="due to CCPs"
        ),
        "liquid_assets",
    )

    def document(self) -> Document:
        return view.day(self, "Who would pay in this stress?")


_WHERE = (
    column("arrangement"),
    column("ccp", "name of the CCP; null for all at once, where an arrangement has several"),
    column("defaulters", "how many groups default", Kind.LABEL),
)
_MULTIPLE = column("multiple", "what every shock is multiplied by", Kind.NUMBER)
_CASE = (column("shock"), column("groups").with_type(pa.list_(pa.string())))
_PREFUNDED = column(
    "prefunded", "what prefunded layers hold after all defaults", heading="prefunded left"
)
_UTILISATION = column("utilisation", "over_margin over prefunded; null without any", Kind.SHARE)
_ACCOUNT = (column("arrangement"), *map(column, ("ccp", "account", "member", "group")))


class AdequacyResult(Result):
    """What `adequacy` returns."""

    summary: list[str]

    cover = Declared(
        "CCP and date",
        "arrangement",
        "ccp",
        "as_of",
        _CASE,
        "over_margin",
        column("prefunded", "the layers before any default", heading="prefunded resources"),
        column("headroom", "prefunded less over_margin"),
        _UTILISATION,
        column("largest_payment", "the most variation margin that two groups owe on one shock"),
        column("payment_shock", "that shock", Kind.TEXT),
        column("payment_groups", "those groups", Kind.TEXT).with_type(pa.list_(pa.string())),
        column("from_positions", "the date before's case, moved to these positions", Kind.CHANGE),
        column("from_margins", "and then to these margins", Kind.CHANGE),
        column("from_new_case", "the rest of the change in over_margin", Kind.CHANGE),
    )
    shocks = Declared(
        "CCP and shock on the latest date, worst first",
        "arrangement",
        "ccp",
        column("shock", "its day or name", Kind.NAME),
        _CASE[1:],
        "over_margin",
        _UTILISATION,
    )
    groups = Declared(
        "CCP and group on the latest date, worst first",
        *("arrangement", "ccp", "group", "shock"),
        column("over_margin", "the group's own loss on it", heading="loss over margin"),
    )
    accounts = Declared(
        "account that is closed out in the latest Cover 2 case",
        _ACCOUNT,
        "kind",
        column("owed", "by the account on that shock; negative if it is owed", heading="loss"),
        "liquidation_cost",
        column("margin", "that the account has posted"),
        column("beyond_margin", "its loss over its margin; negative for a house's surplus"),
    )
    drivers = Declared(
        "class held by such an account, largest loss first",
        _ACCOUNT,
        column("asset_class", "name of the class; null for a P&L vector"),
        column("loss", "on that shock, before margin; negative if a gain"),
    )
    worst = Declared(
        "CCP, number of defaulters and multiple",
        _WHERE,
        _MULTIPLE,
        _CASE,
        column("unpaid", "by them, by those they topple and by linked CCPs: the most of any case"),
        column("from_links", "the part of that which other CCPs fail to pay across links"),
        _PREFUNDED,
        column("beyond_prefunded", "what falls on later layers or linked CCPs, or is uncovered"),
        column("deepest_layer", "the last that is used, linked CCPs, or uncovered", Kind.TEXT),
        "uncovered",
        _TOPPLED,
    )
    reverse = Declared(
        "CCP and number of defaulters",
        _WHERE,
        column("multiple", "of a shock, that exhausts prefunded layers; or null", Kind.NUMBER),
        _CASE,
        _PREFUNDED,
        column("exhausted", "the CCP whose layers are exhausted first", Kind.TEXT),
    )
    layers = Declared(
        "layer, in each worst case",
        _WHERE,
        _MULTIPLE,
        column("owner", "the CCP whose layer it is", Kind.NAME),
        _LAYER,
    )
    members = Declared(
        "member, in each worst case at a multiple of 1",
        *(_WHERE, "shock", "member", "group", _DEFAULTED, "variation_margin", "unpaid", "loss"),
        _PAYMENTS,
    )
    member_layers = Declared("member and name of a layer, in those cases", _WHERE, _MEMBER_LAYER)

    def document(self) -> Document:
        return adequacy_view.document(self)
