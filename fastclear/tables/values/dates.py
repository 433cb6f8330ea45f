"""Dates in their usual spellings. Day and month are never told apart by guessing."""

import re
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta
from functools import lru_cache

from fastclear.errors import InputError

# In English, German, French, Spanish, Italian, Portuguese, Dutch and the Nordic languages.
_MONTHS = (
    "january januari jänner janvier enero gennaio janeiro",
    "february februari février fevrier febrero febbraio fevereiro",
    "march märz maerz mrz mars marzo março maart mrt marts",
    "april avril abril aprile",
    "may mai mayo maggio maio mei maj",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august augustus augusti août aout agosto",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember décembre decembre diciembre dicembre dezembro desember",
)
_ISO = re.compile(r"\d{4}-\d\d-\d\d|")
_WORD = re.compile(r"[^\W\d_]+")
# 03012022, from which a spreadsheet may have dropped the first zero.
_RUN_TOGETHER = re.compile(r"([0-3]?\d)()([0-3]\d)((?:19|20)\d\d)")
_TIME = re.compile(r"(?i)(?:[T ]|, )\d{1,2}:\d\d.*$")
_WEEKDAY = re.compile(r"(?i)^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_THREE_NUMBERS = re.compile(r"(\d{1,2})([-/. ]) ?(\d{1,2})\2 ?(\d{4}|\d\d)")
# Spreadsheets count days from here. 20,000 to 80,000 spans 1954 to 2119.
_DAY_ZERO = date(1899, 12, 30)
_DAY_ZERO_1904 = date(1904, 1, 1)
# In three numbers, the groups that hold the year, the month and the day.
_ORDERS = {"%d/%m/%Y": (4, 3, 1), "%m/%d/%Y": (4, 1, 3), "%y/%m/%d": (1, 3, 4)}


def parse_dates(
    texts: list[str], date_format: str | None, place: Callable[[int], str], from_1904: bool = False
) -> list[date | None]:
    """Each text's date, or None. `place` says where a text is, should it be ambiguous."""
    if date_format:
        return [_formatted(text, date_format) for text in texts]
    if all(map(_ISO.fullmatch, texts)):  # The quick, usual case.
        with suppress(ValueError):
            return [date.fromisoformat(text) if text else None for text in texts]
    bare = [_WEEKDAY.sub("", _TIME.sub("", text)).strip() for text in texts]
    dates = [_unambiguous(text, _DAY_ZERO_1904 if from_1904 else _DAY_ZERO) for text in bare]
    together = all(_RUN_TOGETHER.fullmatch(text) for text in bare if text)
    pattern = _RUN_TOGETHER if together else _THREE_NUMBERS
    numeric = {t: found for t, text in enumerate(bare) if (found := pattern.fullmatch(text))}
    if not numeric:
        return dates
    readings = {
        name: [_date(*found.group(*order)) for found in numeric.values()]
        for name, order in _ORDERS.items()
    }
    chosen, *rivals = _plausible(readings, list(numeric.values()))
    for rival in rivals:
        for t, one, other in zip(numeric, readings[chosen], readings[rival], strict=True):
            if one != other:
                mark = numeric[t][2]
                year = "%Y" if len(numeric[t][4]) == 4 else "%y"
                formats = (f.replace("/", mark).replace("%Y", year) for f in (chosen, rival))
                cure = " or ".join(f'date_format = "{text}"' for text in formats)
                raise InputError(
                    f"{place(t)} is {texts[t]!r}, which could be {one or 'a mistake'} or "
                    f"{other or 'a mistake'}. Set {cure}."
                )
    for t, day in zip(numeric, readings[chosen], strict=True):
        dates[t] = day
    return dates


def _plausible(readings: dict[str, list[date | None]], found: list[re.Match[str]]) -> list[str]:
    """The orders of day, month and year that make dates of the most cells."""
    fewest = min(days.count(None) for days in readings.values())
    orders = [name for name, days in readings.items() if days.count(None) == fewest]

    def span(name: str) -> timedelta:
        days = [day for day in readings[name] if day]
        return max(days) - min(days) if days else timedelta(0)

    *year_last, last = orders
    # Most dates with a short year can be read backwards, but then they scatter over decades.
    if year_last and last == "%y/%m/%d" and span(last) >= min(map(span, year_last)):
        orders = year_last
    # Nobody puts the month first between dots.
    if "%d/%m/%Y" in orders and all(match[2] == "." for match in found):
        orders = [name for name in orders if name != "%m/%d/%Y"]
    return orders


def _date(year: str, month: str, day: str) -> date | None:
    century = 0 if len(year) == 4 else 1900 if int(year) >= 69 else 2000
    try:
        return date(century + int(year), int(month), int(day)) if len(year) in (2, 4) else None
    except ValueError:
        return None


def _formatted(text: str, date_format: str) -> date | None:
    for spelling in (text, _TIME.sub("", text)):
        try:
            return datetime.strptime(spelling, date_format).date()
        except (ValueError, re.error):
            continue
    # strptime knows only the English months.
    if (word := _WORD.search(text)) and (month := _month(word[0])):
        numbered = re.sub("%[bB]", "%m", date_format)
        return _formatted(text.replace(word[0], month), numbered)
    # A workbook's true dates arrive in ISO form, whatever its text cells look like.
    iso = re.match(r"(\d{4})-(\d\d)-(\d\d)", text)
    return _date(*iso.groups()) if iso and not date_format.startswith("%Y") else None


def _unambiguous(text: str, day_zero: date) -> date | None:
    if found := re.fullmatch(r"(\d{4})[-/. 年] ?(\d\d?)(?:[-/. 月] ?(\d\d?)[日.]?)?", text):
        # 2024.5 is a number, not May.
        return _date(found[1], found[2], found[3] or "1") if found[3] or "." not in text else None
    if found := re.fullmatch(r"((?:19|20)\d\d)(\d\d)(\d\d)?", text):
        return _date(found[1], found[2], found[3] or "1")
    if found := re.fullmatch(r"(\d\d?)[-/](\d{4})", text):
        return _date(found[2], found[1], "1")
    if re.fullmatch(r"[2-7]\d{4}([.,]\d+)?", text):
        return day_zero + timedelta(int(text[:5]))
    if re.fullmatch(r"1\d{9}(\d{3})?", text):
        return datetime.fromtimestamp(int(text[:10]), UTC).date()
    return _with_month_name(text)


def _with_month_name(text: str) -> date | None:
    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b| (of|de)\b", "", text.casefold())
    words, numbers = _WORD.findall(text), re.findall(r"\d+", text)
    if len(words) != 1 or len(numbers) not in (1, 2) or not (month := _month(words[0])):
        return None
    if len(numbers) == 1:
        return _date(numbers[0], month, "1") if len(numbers[0]) == 4 else None
    year, day = numbers if len(numbers[0]) == 4 else reversed(numbers)
    return _date(year, month, day)


@lru_cache(256)
def _month(word: str) -> str | None:
    """The number of the one month whose name starts so."""
    start = f" {word.casefold()}"
    found = [str(m) for m, names in enumerate(_MONTHS, 1) if start in f" {names}"]
    return found[0] if len(found) == 1 and len(word) > 2 else None
