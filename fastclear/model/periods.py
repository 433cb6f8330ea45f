"""The day, month or year with which a user starts or ends a span of history."""

import calendar
import datetime
import re
from contextlib import suppress
from typing import Any

from fastclear.errors import InputError
from fastclear.tables.values.dates import parse_dates


def period_named(given: Any) -> tuple[str, str]:
    """Its first and last days, in ISO form. As an end, 2020-09 takes in all of September."""
    text = given.isoformat()[:10] if isinstance(given, datetime.date) else str(given).strip()
    if re.fullmatch(r"[1-9]\d{3}", text):
        return f"{text}-01-01", f"{text}-12-31"
    date = None
    # A table's cure for a doubtful date, its date_format, does not exist here.
    with suppress(InputError):
        (date,) = parse_dates([text], None, lambda _: "the day")
    if date is None:
        raise InputError(f"{text!r:.60} is no clear date. Write it like 2020-08-31.")
    first = datetime.date.fromisoformat(str(date))
    is_month = len(re.findall(r"\d+|[^\W\d_]+", text)) == 2
    days = calendar.monthrange(first.year, first.month)[1] if is_month else first.day
    return str(first), str(first.replace(day=days))
