"""Rules for initial margin."""

import datetime
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from fastclear.model.spec import Confidence, Multiple, Name, Number, Share, Spec, Whole

# Keys that choose or rescale rows of a history, and so mean nothing without one.
HISTORY_KEYS = ("decay", "lookback", "stressed", "floor_lookback")


def _day(given: Any) -> Any:
    return given.isoformat()[:10] if isinstance(given, datetime.date) else given


Day = Annotated[Name, BeforeValidator(_day)]
_Rows = Annotated[Whole, Field(ge=1)]


class Stressed(Spec):
    """A stressed period, whose unfiltered margin is blended in. Give it as a dict of these keys.

    Args:
        start: Its first day: a date, or a label of the history.
        end: Its last day.
        weight: Its share in the blend. EMIR asks for at least 0.25.
    """

    start: Day
    end: Day
    weight: Share = 0.25


class Margin(Spec):
    """Initial margin: a quantile, or expected shortfall, of a netting set's change in value.

    The keys from `decay` to `buffer` apply in the order given here. All but `offset_cap` and
    `buffer` need a history.

    Args:
        confidence: The level. Without it there is no margin.
        period_days: The margin period of risk, over which a set is closed out. It scales the
            change in value as well as the margin, and defaults to the market's horizon.
        measure: "var" for the quantile, or "es" for the mean loss beyond it.
        two_way: Whether a CCP posts margin to its members. Other margin is always two-way.
        decay: Rescales each day's move to today's volatility, as forecast by an exponentially
            weighted variance with this decay.
        lookback: Uses only this many latest rows.
        offset_cap: The share that is granted of the offset between classes, in the stressed margin
            and the floor too. EMIR allows 0.8.
        stressed: `start`, `end` and `weight` of a period whose unfiltered margin is blended in.
        floor_lookback: The margin is at least the unfiltered one of this many latest rows.
        buffer: Multiplies the margin by `1 + buffer`.

    Examples:
        >>> import fastclear as fc
        >>> fc.Margin(confidence="99.7%", measure="es", decay=0.97, lookback=1250).confidence
        0.997
    """

    confidence: Confidence | None = None
    period_days: Multiple | None = None
    measure: Literal["var", "es"] = "var"
    two_way: bool | None = None
    decay: Annotated[Number, Field(gt=0, lt=1)] | None = None
    lookback: _Rows | None = None
    offset_cap: Share | None = None
    stressed: Stressed | None = None
    floor_lookback: _Rows | None = None
    buffer: Annotated[Number, Field(ge=0, le=1)] | None = None
