"""One figure of a fund, from the entries that are its own."""

import re
from collections.abc import Iterable

from fastclear.calibration.disclosure.entries import Entry
from fastclear.calibration.disclosure.files import Remark
from fastclear.calibration.disclosure.funds import MARGIN, Search, adds_up, by_name
from fastclear.errors import listing
from fastclear.tables.names import word_key
from fastclear.wording import level

# Each figure's fields. The standard has one for a top-five share below 25 members, and one above.
FIELDS = {
    "members": ("18.1.1.1", "18.1.1.2", "18.1.1.3"),
    "initial_margin": (MARGIN,),
    "own_capital_before": ("4.1.1",),
    "own_capital_alongside": ("4.1.2",),
    "own_capital_after": ("4.1.3",),
    "default_fund_required": ("4.1.4",),
    "default_fund_posted": ("4.1.5",),
    "committed_assessments": ("4.1.8",),
    "kccp": ("4.2.1",),
    "stress_cover1_peak": ("4.4.3",),
    "stress_cover1_mean": ("4.4.3",),
    "stress_cover2_peak": ("4.4.7",),
    "stress_cover2_mean": ("4.4.7",),
    "im_share_top5": ("18.3.2", "18.3.1"),
    "im_share_top10": ("18.3.3",),
    "df_share_top5": ("18.4.2", "18.4.1"),
    "df_share_top10": ("18.4.3",),
    "margin_confidence": ("6.4.5",),
    "close_out_days": ("4.4.2", "6.4.11"),
    "other_prefunded": ("4.1.6",),
    "committed_own_funds": ("4.1.7",),
    "committed_replenishment": ("4.1.9",),
    "other_committed": ("4.1.10",),
}
_PEAK, _MEAN = re.compile(r"(?i)peak|max|highest"), re.compile(r"(?i)mean|average|avg")
_CONFIDENCE = re.compile(r"(?<![\d.,])(?:0[.,]9\d*|9\d(?:[.,]\d+)?)(?= ?%|$)")
_DAYS = re.compile(r"(?i)^[1-9]\d?\b|\b[1-9]\d?(?=[ -]*(?:business )?day)")
_MEND = "Write the right figure in a copy of the disclosure."


class _UnknownError(Exception):
    """Why a figure is null: the kind of doubt, the field and a sentence."""


def read_figure(search: Search, column: str, remarks: list[Remark]) -> float | None:
    """None where it is not disclosed, or cannot be read. Then `search` has a doubt."""
    numbers = FIELDS[column]
    if column in ("margin_confidence", "close_out_days"):
        return next(filter(None, (_term(number, remarks, search) for number in numbers)), None)
    found = [search.find(number) for number in numbers]
    try:
        if column == "members":
            return _members(found, search)
        if column == "initial_margin":
            return _margin(found[0], search)
        if "share" in column:
            return _share(found, search)
        if column.startswith("stress"):
            return _stress(found[0], _PEAK if column.endswith("peak") else _MEAN, search)
        return _one(found[0], search)
    except _UnknownError as error:
        kind, number, reason = error.args
        search.doubt(kind, number, f"{reason}, so {column} is left out. {_MEND}")
        return None


def _one(entries: list[Entry], search: Search, signed: bool = False) -> float | None:
    """The figure on which the entries agree, if there are any."""
    if not entries:
        return None
    first = entries[0]
    values = list(dict.fromkeys(entry.value for entry in entries if entry.is_number))
    if not values or (values[0] < 0 and not signed):
        raise _UnknownError("unreadable", first.field, f"{first.place} has {first.text!r:.60}")
    if max(values) - min(values) > 1e-6 * abs(values[0]):
        places = ", ".join(dict.fromkeys(entry.place for entry in entries))
        given = listing((f"{value:.15g}" for value in values), 4)
        raise _UnknownError("twice", first.field, f"it is given as {given}, in {places}")
    if first.ambiguous:
        text = f"{first.place} has {first.text!r}, which is read as {first.value:,.15g}."
        search.doubt(
            "mark", first.field, f"{text} For the other reading, write it with no such mark."
        )
    return values[0]


def _members(found: list[list[Entry]], search: Search) -> int | None:
    count = sum(_one(entries, search) or 0 for entries in found)
    if count % 1 or count > 1e6:
        raise _UnknownError("unreadable", "18.1.1", f"{count:g} is no count of members")
    return int(count) or None


def _stress(entries: list[Entry], statistic: re.Pattern[str], search: Search) -> float | None:
    wanted = [entry for entry in entries if statistic.search(entry.description)]
    bare = [
        e for e in entries if not _PEAK.search(e.description) and not _MEAN.search(e.description)
    ]
    if bare and not wanted:
        reason = f"{bare[0].place} has no Description that says Peak or Mean"
        raise _UnknownError("unlabelled", bare[0].field, reason)
    loss = _one(wanted, search, signed=True)
    if loss and loss < 0:
        search.note("sign", wanted[0].field, "the minus sign of a stress loss was dropped.")
    return loss and abs(loss)


def _share(found: list[list[Entry]], search: Search) -> float | None:
    """The quarter's average. In the field that does not apply, CCPs put a zero or a remark."""
    filled = [entries for entries in found if any(entry.value > 0 for entry in entries)]
    rows = [entry for entries in filled[:1] or found for entry in entries if entry.value != 0]
    means = [e for e in rows if _MEAN.search(e.description) or not _PEAK.search(e.description)]
    if (share := _one(means or rows, search)) is None:
        return None
    number = rows[0].field
    if not means:
        search.doubt(
            "peak", number, "only the quarter's peak is given, to stand in for its average."
        )
    if share > 100:
        raise _UnknownError("unreadable", number, f"{share:g} is no share")
    if share > 1:
        search.note("per-cent", number, f"{share:g} was read as {share:g}%.")
        return share / 100
    return share


def _term(number: str, remarks: list[Remark], search: Search) -> float | None:
    """The margin's level or period. Of several, as for products or for clients, the lowest."""
    name = search.first.name
    pattern = _CONFIDENCE if number == "6.4.5" else _DAYS
    own = search.fund.rows(number, name)
    # These are often stated by product, under names that no fund has.
    rows = own or search.fund.rows(number, None)
    rows = [entry for entry in rows if not entry.hidden] or rows
    rows = [entry for entry in rows if entry.key == search.first.key] or rows
    stated = _stated(pattern, (entry.text for entry in rows))
    if not stated:
        lines = [line for r in remarks if number in r.fields for line in r.text.splitlines()]
        named = [line for line in lines if word_key(name) in word_key(line)]
        if stated := _stated(pattern, named) or _stated(pattern, lines):
            search.note("from-remark", number, "it was read from the CCP's note.")
        elif rows:
            text = f"{rows[0].place} has {rows[0].text!r:.60}, so the usual figure is assumed."
            search.doubt("unreadable", number, text)
    if len(stated) > 1:
        low, high = (level(x) if x < 1 else f"{x:g} days" for x in (stated[0], stated[-1]))
        span = f"it runs from {low} to {high}, and the lowest is used."
        if rows and not own:
            cure = f'To use one of them, give its name as in --assign "{rows[0].name}={name}".'
            search.doubt("unassigned", number, f"under names that no fund has, {span} {cure}")
        else:
            search.note("lowest", number, span)
    return stated[0] if stated else None


def _stated(pattern: re.Pattern[str], texts: Iterable[str]) -> list[float]:
    found = [float(x.replace(",", ".")) for text in texts for x in pattern.findall(text)]
    if pattern is _CONFIDENCE:
        found = [round(x / 100 if x > 1 else x, 8) for x in found]
    return sorted(set(found))


def _margin(entries: list[Entry], search: Search) -> float | None:
    """Added up over the fund's services."""
    margins = {rows[0].name: _service_margin(rows, search) for rows in by_name(entries)}
    return _sum(margins, search) if margins else None


def _service_margin(entries: list[Entry], search: Search) -> float:
    """The total, checked against house and clients, or else their sum."""
    rows: dict[str, list[Entry]] = {}
    for entry in entries:
        rows.setdefault(_account(entry.description), []).append(entry)
    totals = rows.pop("total", [])
    if any(entry.value > 0 for entry in rows.get("client", ())):
        rows = {part: rows[part] for part in rows if part not in ("clientgross", "clientnet")}
    known = [part for part in rows if part.startswith(("house", "client"))]
    sides = {part.startswith("house") for part in known}
    needs_total = not rows or (len(sides) < 2 and not all(entry.is_number for entry in totals))
    if needs_total or any(entry.value > 0 for entry in totals):
        total = _one(totals, search) or 0.0
        summed = sum(rows[part][0].value for part in known)
        is_complete = len(sides) == 2 and len(known) == len(rows)
        if summed > 0 and (is_complete or summed > total) and not adds_up(total, summed):
            text = f"{entries[0].place} has a total of {total:,.0f}, but its parts add up to"
            search.doubt("parts", MARGIN, f"{text} {summed:,.0f}. The total is read. {_MEND}")
        return total
    parts = {part: _one(rows[part], search) or 0.0 for part in rows}
    if len(known) < len(rows):
        margin = _sum(parts, search)
        if margin > max(parts.values()):
            labels = listing(rows[part][0].description for part in rows if part not in known)
            text = f"{entries[0].place} has rows {labels}, which are added to the others."
            search.doubt("parts", MARGIN, f"{text} If they overlap, add a row Total.")
        return margin
    if len(sides) == 1:
        search.note("one-side", MARGIN, f"only the margin of {known[0]!r} accounts is disclosed.")
    return sum(parts.values())


def _sum(parts: dict[str, float], search: Search) -> float:
    """One that equals the sum of all the others is their total, whatever it is called."""
    label = max(parts, key=parts.__getitem__)
    others = [amount for part, amount in parts.items() if part != label and amount]
    if not others or abs(parts[label] - sum(others)) > 1e-4 * parts[label]:
        return sum(parts.values())
    text = f"{label!r} equals the other rows together, and is read as their total."
    if len(others) == 1:
        search.doubt("parts", MARGIN, f"{text} If they are to be added, add a row Total.")
    else:
        search.note("total", MARGIN, text)
    return parts[label]


def _account(description: str) -> str:
    """Whose margin a row holds: total, house, client, clientgross, clientnet, or its own words."""
    text = word_key(description)
    house, client = re.search("house|proprietary", text), re.search("client|customer", text)
    if bool(house) == bool(client):
        return "total" if house or re.search("^$|total|^all|^sum|margin|^im$", text) else text
    basis = "".join(re.findall("gross|net", text))
    return f"client{basis}" if client else "house" + basis.replace("net", "")
