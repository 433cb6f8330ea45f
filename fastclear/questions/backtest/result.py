"""The tables of `backtest`."""

from fastclear.questions.backtest import view
from fastclear.show.catalogue import Kind, column, estimate
from fastclear.show.declared import Declared
from fastclear.show.document import Document
from fastclear.show.result import Result

_CALL = column("call", "variation margin plus the rise in initial margin; null if not known")
_NETTING_SET = (
    column("arrangement"),
    column("ccp", "name of the CCP; null for a bilateral netting set"),
    column("account", "name of the account, or of one side of a bilateral set"),
    column("member"),
)
_NETWORKS = estimate(
    "share_of_networks",
    "of the networks tried, where the member is ever short",
    Kind.SHARE,
    "networks where it is short",
)
_SWINGS = (
    column("mean_margin", "initial margin on an average day"),
    column("peak_margin", "the highest initial margin"),
    column("peak_to_trough", "that over the lowest; null if that is 0", Kind.NUMBER),
    column("rise_1_day", "the largest rise in initial margin in a day", heading="rise in a day"),
    column("rise_5_days", "the largest rise within 5 days", heading="rise in 5 days"),
    column("rise_30_days", "the largest rise within 30 days", heading="rise in 30 days"),
    column("peak_call", "the largest day's call; in totals, of the members who paid that day"),
    column("peak_call_day", "the day of that call", Kind.TEXT),
)
_BREACHES = (
    column("breaches", "days on which the loss was above the margin", Kind.COUNT),
    column("expected_breaches", "the breaches that the confidence allows for", Kind.NUMBER),
)


class BacktestResult(Result):
    """What `backtest` returns."""

    first_day: str
    last_day: str
    day_count: int
    days_held: int  # of those, how many hold a book fixed, for want of their own
    first_book: str | None  # the date of the first book used, if it has one
    funding_days: int

    totals = Declared(
        "arrangement",
        "arrangement",
        _SWINGS,
        column("tests", "days tested, summed over the rows of coverage", Kind.COUNT),
        _BREACHES,
        column("days_short", "days on which some member has a shortfall", Kind.COUNT),
        column("members_short", "members that have one on some day", Kind.COUNT),
        column("peak_shortfall", "all members' shortfalls on the worst day"),
        column("peak_cascade", "the part of that which is not their own", heading="cascade"),
        column("peak_shortfall_day", "that day", Kind.TEXT),
        column("started_by", "the member with the largest own shortfall on it", Kind.TEXT),
    )
    days = Declared(
        "member and day",
        "arrangement",
        "day",
        "member",
        column("initial_margin", "posted at the end of the day, on all its accounts and sets"),
        "variation_margin",
        _CALL,
    )
    coverage = Declared(
        "netting set",
        _NETTING_SET,
        column("confidence", "the level at which the margin is tested"),
        column("days", "days whose margin met the move that starts there", Kind.COUNT),
        _BREACHES,
        column("kupiec", "Kupiec's statistic, for too many or too few breaches", Kind.NUMBER),
        column("kupiec_p", "its p-value", Kind.P_VALUE, "Kupiec"),
        column("one_sided_p", "the chance of this many breaches or more", Kind.P_VALUE, "too many"),
        column("light", "Basel's traffic light: green, amber or red", Kind.TEXT),
        column("separate_days", "those whose moves do not overlap: all tests use them", Kind.COUNT),
        column("separate_breaches", "breaches on those days", Kind.COUNT),
        column("separate_p", "the same as one_sided_p", Kind.P_VALUE),
        column("christoffersen", "Christoffersen's statistic for independence", Kind.NUMBER),
        column("christoffersen_p", "its p-value", Kind.P_VALUE, "independence"),
        column("set_breach_rate", "the share of days on which the margin was breached", Kind.SHARE),
        column("false_alarm", "the chance that an exactly sound margin is not green", Kind.SHARE),
        "counterparty",
    )
    breaches = Declared(
        "breach",
        _NETTING_SET,
        "day",
        column("initial_margin", "the account's margin on that day"),
        column("loss", "its loss on the move that starts there"),
        "counterparty",
    )
    procyclicality = Declared("member", "arrangement", "member", _SWINGS, _NETWORKS)
    shortfalls = Declared(
        "member and day on which it cannot pay",
        "arrangement",
        "day",
        "member",
        _CALL,
        "liquid_assets",
        column("cash", "those less the net calls of the earlier funding_days, and at least 0"),
        column("shortfall", "call less cash, plus what others fail to pay it; null if not known"),
        "own_shortfall",
        _NETWORKS,
    )

    def document(self) -> Document:
        return view.document(self)
