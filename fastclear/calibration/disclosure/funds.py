"""Which default funds a disclosure has, and which of its entries are each one's."""

import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass

from fastclear.calibration.disclosure.entries import Entry, is_amount, key_of
from fastclear.errors import InputError, listing, suggestion
from fastclear.notes import Doubt, Note

MARGIN = "6.1.1"
_SIZES = ("4.1.4", "4.1.5")
_FILLERS = {"default", "guaranty", "guarantee", "fund", "clearing", "service", "and", "the", "df"}
# Sheets of one quarter differ by a weekend in their dates.
_SAME_QUARTER = 45


def _words(name: str) -> set[str]:
    words = re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())
    return {re.sub(r"ies$", "y", word).removesuffix("s") for word in words} - _FILLERS


def _prefer(entries: list[Entry], better: Callable[[Entry], object]) -> list[Entry]:
    return [entry for entry in entries if better(entry)] or entries


def _names(entries: Iterable[Entry]) -> str:
    return listing(dict.fromkeys(entry.name for entry in entries), 4)


def by_name(entries: list[Entry]) -> list[list[Entry]]:
    """The entries of each name."""
    keys = dict.fromkeys(entry.key for entry in entries)
    return [[entry for entry in entries if entry.key == key] for key in keys]


def adds_up(total: float, parts: float) -> bool:
    """To within the rounding of a table in millions."""
    return abs(total - parts) <= 0.01 * total


@dataclass
class Fund:
    """A default fund. Its `first` entry gives its name, level, date and currency.

    `entries` are all the disclosure's, `others` the names of its other funds, and `assigned` the
    keys of the names that the user gave to a fund. `checks` are the notes and doubts on its size.
    """

    first: Entry
    entries: list[Entry]
    others: list[str]
    assigned: Collection[str]
    checks: list[Note]

    def rows(self, number: str, of: str | None) -> list[Entry]:
        """A field's entries that are one fund's, or nobody's."""
        return [entry for entry in self.entries if entry.field == number and entry.fund == of]


class Search:
    """The search for one figure of a fund. Its `notes` account for all that is passed over."""

    def __init__(self, fund: Fund) -> None:
        self.fund = fund
        self.first = fund.first
        self.notes: list[Note] = []

    def note(self, kind: str, number: str, text: str, as_a: type[Note] = Note) -> None:
        code = f"{kind}:{self.first.key}:{number}"
        self.notes.append(as_a(code, f"{self.first.name}, field {number}: {text}"))

    def doubt(self, kind: str, number: str, text: str) -> None:
        self.note(kind, number, text, Doubt)

    def find(self, number: str) -> list[Entry]:
        """The entries of a field that give the fund's figure."""
        first = self.first
        own = self.fund.rows(number, first.name)
        found = self._best_named(own)
        if renamed := [entry for entry in found if entry.key != first.key]:
            text = f"{first.name}: figures under {_names(renamed)} were read as this fund's."
            self.notes.append(Note(f"matched:{first.key}", text))
        rest = [e for e in own + self.fund.rows(number, None) if e not in found and e.value > 0]
        if rest:
            self._account_for(rest, found)
        kept = [entry for rows in by_name(found) for entry in self._current(rows)]
        values = {entry.value for entry in kept}
        if passed := [e for e in found if e.value > 0 and e.value not in values]:
            where = ", ".join(dict.fromkeys(entry.place for entry in passed))
            text = f"rows that are hidden, older or of another level are left out, in {where}."
            self.note("passed-over", number, text)
        for entry in kept:
            if _earlier(entry, first):
                text = f"{entry.place} is dated {entry.day}, and the fund {first.day}."
                self.doubt("stale", number, f"{text} Give the file of the same quarter.")
            if entry.hidden:
                self.doubt("hidden", number, f"only {entry.place} has it. Unhide that sheet.")
        return self._in_currency(kept)

    def _best_named(self, own: list[Entry]) -> list[Entry]:
        """A figure for the fund itself, rather than those for its parts."""
        given = [entry for entry in own if entry.key in self.fund.assigned]
        if not (found := [entry for entry in own if entry.key == self.first.key]):
            found = [entry for entry in own if entry not in given]
            stated = {entry.name for entry in found if entry.value > 0}
            found = _prefer(found, lambda entry: entry.name in stated)
            found = _prefer(found, lambda entry: entry.is_whole)
            found = _prefer(found, lambda entry: _words(entry.name) == _words(self.first.name))
        return found + [entry for entry in given if not entry.is_whole] or given

    def _account_for(self, rest: list[Entry], found: list[Entry]) -> None:
        """Figures under other names may be the fund's if it has none, or more of its margin."""
        number = rest[0].field
        suspects = [] if any(entry.value > 0 for entry in found) else rest
        if number == MARGIN and all(self.fund.rows(number, other) for other in self.fund.others):
            levels = {entry.level for entry in found if not entry.is_whole}
            suspects = suspects or [e for e in rest if e.level in levels and not e.is_whole]
        if suspects:
            text = f"{suspects[0].place} has figures under {_names(suspects)}, which are left out."
            cure = f'give each name as in --assign "{suspects[0].name}={self.first.name}"'
            self.doubt("unassigned", number, f"{text} To count them for this fund, {cure}.")
        else:
            text = f"Figures under {_names(rest)} are left out of a fund that has its own."
            self.notes.append(Note("other-rows", text))

    def _current(self, found: list[Entry]) -> list[Entry]:
        found = _prefer(found, lambda entry: not entry.hidden)
        found = _prefer(found, lambda entry: not _earlier(entry, self.first))
        levels = {entry.level for entry in found if entry.is_number}
        found = _prefer(found, lambda entry: entry.level in levels)
        return _prefer(found, lambda entry: entry.level == self.first.level)

    def _in_currency(self, found: list[Entry]) -> list[Entry]:
        """A row in another currency is often mere filling, of zeros and remarks."""
        ours = self.first.currency
        foreign = [entry for entry in found if ours and entry.currency not in ("", ours)]
        stated = [entry for entry in foreign if abs(entry.value) > 0]
        if stated and is_amount(stated[0].field):
            self.doubt(
                "currency",
                stated[0].field,
                f"{stated[0].place} has {stated[0].text} {stated[0].currency}, which is left out, "
                f"as the fund is in {ours}. To count it, convert it in a copy of the disclosure.",
            )
            return [entry for entry in found if entry not in foreign]
        found = [entry for entry in found if entry not in foreign or entry.value != 0]
        return _prefer(found, lambda entry: entry not in foreign or entry in stated)


def _nearest(entry: Entry, funds: list[str]) -> str | None:
    """The only fund with the same words as the entry's name, or else with more, or fewer."""
    if len(funds) == 1:
        return funds[0]
    words = set() if entry.is_whole else _words(entry.name)
    alike = [f for f in funds if words and _words(f) and (words <= _words(f) or words >= _words(f))]
    alike = [fund for fund in alike if _words(fund) == words] or alike
    return alike[0] if len(alike) == 1 else None


def _earlier(entry: Entry, than: Entry) -> bool:
    return bool(entry.day and than.day and (than.day - entry.day).days > _SAME_QUARTER)


def find_funds(entries: list[Entry], assign: Mapping[str, str], notes: list[str]) -> list[Fund]:
    """Whatever has default resources, in the latest quarter. A CCP's total of them is no fund."""
    entries = _latest_quarter(entries, notes)
    given = set(map(key_of, assign))
    held = [entry for entry in entries if entry.field.startswith("4.1.")]
    held = _prefer(held, lambda entry: entry.key not in given)
    sizes = [entry for entry in held if entry.field in _SIZES]
    stated = _prefer(held, lambda entry: entry.value > 0)
    sized = _prefer(_prefer(stated, lambda e: e.field in _SIZES), lambda e: not e.is_whole)
    kinds = {(entry.level, entry.is_whole) for entry in sized}
    # A fund whose size cannot be read is still a fund.
    candidates = [entry for entry in held if entry in stated or entry in sizes]
    candidates = _prefer(candidates, lambda entry: not entry.hidden or entry in sized)
    candidates = [entry for entry in candidates if (entry.level, entry.is_whole) in kinds]
    firsts: dict[str, Entry] = {}
    for entry in candidates:
        if entry.value != 0 or entry in stated:
            own = _prefer(
                [e for e in sized if e.key == entry.key] or [entry], lambda e: not e.hidden
            )
            firsts.setdefault(entry.key, _prefer(own, lambda e: "fund" in e.level)[0])
    if not firsts:
        return []
    # One whose size is 0 is dormant, but its figures are no other fund's.
    names = {entry.key: firsts.get(entry.key, entry).name for entry in candidates}
    owners = names | _assigned(assign, entries, names)
    for entry in entries:
        entry.fund = owners.get(entry.key) or _nearest(entry, list(names.values()))
    totals = [entry for entry in sizes if entry.value > 0 and entry.key not in names]
    checks = [_against_funds(total, [e for e in sized if not e.hidden]) for total in totals]
    return [
        Fund(
            first=first,
            entries=entries,
            others=[names[other] for other in names if other != key],
            assigned=given,
            checks=[*checks, *_shared(first, firsts.values())],
        )
        for key, first in firsts.items()
    ]


def _shared(first: Entry, firsts: Iterable[Entry]) -> Iterator[Doubt]:
    """Services that share one fund may each repeat its size."""
    for other in firsts:
        is_same = (other.value, other.currency) == (first.value, first.currency)
        if other is not first and is_same and "service" in first.level:
            yield Doubt(
                f"shared:{first.key}",
                f"{first.place}: {first.name!r} and {other.name!r} are read as two funds of one "
                f'size. If they share a fund, give --assign "{other.name}={first.name}".',
            )


def _latest_quarter(entries: list[Entry], notes: list[str]) -> list[Entry]:
    dated = [e for e in entries if e.field.startswith("4.1.") and e.value > 0 and e.day]
    if dated := _prefer(dated, lambda entry: not entry.hidden):
        latest = max(dated, key=lambda entry: str(entry.day))
        again = {entry.key for entry in dated if not _earlier(entry, latest)}
        if any(_earlier(entry, latest) and entry.key in again for entry in dated):
            text = f"There are several quarters. Only that to {latest.day} was read."
            notes.append(Note("quarters", text))
            return [entry for entry in entries if not _earlier(entry, latest)]
    return entries


def _assigned(
    assign: Mapping[str, str], entries: list[Entry], funds: Mapping[str, str]
) -> dict[str, str]:
    names = {entry.key: entry.name for entry in entries if entry.key not in funds}
    for name, fund in assign.items():
        for given, known, what in ((name, names, "a name to assign"), (fund, funds, "a fund")):
            if key_of(given) not in known:
                offer = suggestion(given, known.values())
                raise InputError(f"assign: {given!r} is not {what}. {offer}")
    return {key_of(name): funds[key_of(fund)] for name, fund in assign.items()}


def _against_funds(total: Entry, sized: list[Entry]) -> Note:
    """A CCP's total that is not the sum of its funds shows that one is missing or misread."""
    parts = {entry.key: entry for entry in sized if entry.field == total.field}.values()
    summed = sum(part.value for part in parts)
    code = f"total:{total.key}"
    comparable = len(parts) == 1 or {part.currency for part in parts} == {total.currency}
    if comparable and not adds_up(total.value, summed):
        return Doubt(
            code,
            f"{total.place}: field {total.field} is {total.value:,.0f} for {total.name!r}, but its "
            f"funds add up to {summed:,.0f}. If that is another CCP, read its files on their own.",
        )
    return Note(code, f"{total.name!r} was read as a total of the funds, and no fund itself.")
