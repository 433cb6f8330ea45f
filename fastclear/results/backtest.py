"""The tables of `fc.backtest`."""

import pyarrow as pa

from fastclear.results.tables import ARRANGEMENT, MEMBER, column, estimate

_DAY = column("day", "the history's label of the day", pa.string())
_CALL = column("call", "variation margin plus the rise in initial margin; null if not known")
_ACCOUNT = (
    ARRANGEMENT,
    column("ccp", "name of the CCP; null for a bilateral netting set", pa.string()),
    column("account", "name of the account, or of one side of a bilateral set", pa.string()),
    MEMBER,
)
_COUNTERPARTY = column("counterparty", "the other member, or the CCP", pa.string())
_NETWORKS = estimate("share_of_networks", "of the networks tried, where the member is ever short")
_SWINGS = (
    column("mean_margin", "initial margin on an average day"),
    column("peak_margin", "the highest initial margin"),
    column("peak_to_trough", "the highest initial margin over the lowest; null if that is 0"),
    column("rise_1_day", "the largest rise in initial margin from one day to the next"),
    column("rise_5_days", "the largest rise within 5 days"),
    column("rise_30_days", "the largest rise within 30 days"),
)

TOTALS = pa.schema(
    [
        ARRANGEMENT,
        *_SWINGS,
        column("peak_call", "the most that the members who paid on a day paid together"),
        column("peak_call_day", "the day of that call", pa.string()),
        column("tests", "days tested, summed over the rows of coverage", pa.int64()),
        column("breaches", "losses above margin, summed likewise", pa.int64()),
        column("expected_breaches", "the breaches that the confidence allows for"),
        column("days_short", "days on which a call passed a member's liquid assets", pa.int64()),
    ]
)
DAYS = pa.schema(
    [
        ARRANGEMENT,
        _DAY,
        MEMBER,
        column("initial_margin", "posted at the end of the day, on all its accounts and sets"),
        column(
            "variation_margin", "the day's net loss in value, which it pays; negative if a gain"
        ),
        _CALL,
    ]
)
COVERAGE = pa.schema(
    [
        *_ACCOUNT,
        column("confidence", "the level at which the margin is tested"),
        column("days", "days whose margin met the move that starts there", pa.int64()),
        column("breaches", "days on which the loss was above the margin", pa.int64()),
        column("expected_breaches", "days times one minus the confidence"),
        column("kupiec", "Kupiec's statistic, for too many or too few separate_breaches"),
        column("kupiec_p", "its p-value"),
        column("one_sided_p", "the chance of this many separate_breaches or more"),
        column("light", "Basel's traffic light on separate_days: green, amber or red", pa.string()),
        column("separate_days", "of the days, those whose moves do not overlap", pa.int64()),
        column("separate_breaches", "breaches on those days", pa.int64()),
        column("separate_p", "the same as one_sided_p"),
        column("christoffersen", "Christoffersen's statistic for independence, on those days"),
        column("christoffersen_p", "its p-value"),
        column("set_breach_rate", "the share of days on which the margin was breached"),
        column("false_alarm", "the chance that an exactly sound margin is amber or red"),
        _COUNTERPARTY,
    ]
)
BREACHES = pa.schema(
    [
        *_ACCOUNT,
        _DAY,
        column("initial_margin", "the account's margin on that day"),
        column("loss", "its loss on the move that starts there"),
        _COUNTERPARTY,
    ]
)
PROCYCLICALITY = pa.schema(
    [
        ARRANGEMENT,
        MEMBER,
        *_SWINGS,
        column("peak_call", "the member's largest call"),
        column("peak_call_day", "the day of that call", pa.string()),
        *_NETWORKS,
    ]
)
SHORTFALLS = pa.schema(
    [
        ARRANGEMENT,
        _DAY,
        MEMBER,
        _CALL,
        column("liquid_assets", "what the member has to meet a day's call"),
        column("shortfall", "call less liquid_assets; null if the member's calls are not known"),
        *_NETWORKS,
    ]
)
TABLES = ("totals", "days", "coverage", "breaches", "procyclicality", "shortfalls")
