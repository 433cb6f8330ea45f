"""Which default funds a disclosure has, and which of its entries are each one's."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from fastclear.calibration.disclosure.entries import Entry, is_amount
from fastclear.errors import InputError, listing, suggestion
from fastclear.notes import Doubt, Note

MARGIN = "6.1.1"
_SIZES = ("4.1.4", "4.1.5")
_FILLERS = {"default", "guaranty", "guarantee", "fund", "clearing", "service", "and", "the", "df"}
# Sheets of one quarter differ by a weekend in their dates.
_SAME_QUARTER = 45


def _key(name: str) -> str:
    return re.sub(r"[\W_]", "", name.casefold().replace("&", "and"))


def _words(name: str) -> set[str]:
    words = re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())
    return {re.sub(r"ies$", "y", word).removesuffix("s") for word in words} - _FILLERS


def _prefer(entries: list[Entry], better: Callable[[Entry], object]) -> list[Entry]:
    return [entry for entry in entries if better(entry)] or entries


def _names(entries: Iterable[Entry]) -> str:
    return listing(dict.fromkeys(entry.name for entry in entries), 4)


def adds_up(total: float, parts: float) -> bool:
    """To within the rounding of a table in millions."""
    return abs(total - parts) <= 0.01 * total


@dataclass
class Log:
    """The notes on one figure of one fund."""

    fund: str
    notes: list[Note] = field(default_factory=list)

    def note(self, kind: str, number: str, text: str, as_a: type[Note] = Note) -> None:
        code = f"{kind}:{_key(self.fund)}:{number}"
        self.notes.append(as_a(code, f"{self.fund}, field {number}: {text}"))

    def doubt(self, kind: str, number: str, text: str) -> None:
        self.note(kind, number, text, Doubt)


@dataclass
class Fund:
    """A default fund. Its `first` entry gives its name, level, date and currency.

    `others` are the names of the disclosure's other funds, and `assigned` the fund to which the
    user gave each name. `checks` are the notes and doubts on its size.
    """

    first: Entry
    others: list[str]
    entries: list[Entry]
    assigned: Mapping[str, str]
    checks: list[Note]

    def owner(self, entry: Entry) -> str | None:
        """The fund of the entry's name, or else the only one whose name it can be."""
        funds = [self.first.name, *self.others]
        if _key(entry.name) in self.assigned:
            return self.assigned[_key(entry.name)]
        if same := [fund for fund in funds if _key(fund) == _key(entry.name)]:
            return same[0]
        if self.others:
            funds = [] if entry.is_whole else _nearest(entry.name, funds)
        return funds[0] if len(funds) == 1 else None

    def rows(self, number: str, of: str | None) -> list[Entry]:
        """A field's entries that are one fund's, or nobody's."""
        return [e for e in self.entries if e.field == number and self.owner(e) == of]

    def find(self, number: str, log: Log) -> list[Entry]:
        """The entries that give the fund's figure. `log` accounts for all that are passed over."""
        own = self.rows(number, self.first.name)
        found = self._best_named(own)
        if renamed := [entry for entry in found if _key(entry.name) != _key(self.first.name)]:
            text = f"{self.first.name}: figures under {_names(renamed)} were read as this fund's."
            log.notes.append(Note(f"matched:{_key(self.first.name)}", text))
        self._account_for([e for e in own + self.rows(number, None) if e not in found], found, log)
        kept = [
            entry
            for name in dict.fromkeys(_key(entry.name) for entry in found)
            for entry in self._current([e for e in found if _key(e.name) == name])
        ]
        values = {entry.value for entry in kept}
        if passed := [e for e in found if e.value > 0 and e.value not in values]:
            where = ", ".join(dict.fromkeys(entry.place for entry in passed))
            text = f"rows that are hidden, older or of another level are left out, in {where}."
            log.note("passed-over", number, text)
        for entry in kept:
            if _earlier(entry, self.first):
                text = f"{entry.place} is dated {entry.day}, and the fund {self.first.day}."
                log.doubt("stale", number, f"{text} Give the file of the same quarter.")
            if entry.hidden:
                log.doubt("hidden", number, f"only {entry.place} has it, which is hidden. Show it.")
        return self._in_currency(kept, log)

    def _best_named(self, own: list[Entry]) -> list[Entry]:
        """A figure for the fund itself, rather than those for its parts."""
        name = self.first.name
        given = [entry for entry in own if _key(entry.name) in self.assigned]
        found = [entry for entry in own if entry not in given]
        found = _prefer(found, lambda entry: _key(entry.name) == _key(name))
        if not any(_key(entry.name) == _key(name) for entry in found):
            stated = {entry.name for entry in found if entry.value > 0}
            found = _prefer(found, lambda entry: entry.name in stated)
            found = _prefer(found, lambda entry: entry.is_whole)
            found = _prefer(found, lambda entry: _words(entry.name) == _words(name))
        return found + [entry for entry in given if not entry.is_whole] or given

    def _account_for(self, rest: list[Entry], found: list[Entry], log: Log) -> None:
        """Figures under other names may be the fund's if it has none, or more of its margin."""
        if not (rest := [entry for entry in rest if entry.value > 0]):
            return
        number = rest[0].field
        suspects = [] if any(entry.value > 0 for entry in found) else rest
        if number == MARGIN and all(self.rows(number, other) for other in self.others):
            levels = {entry.level for entry in found if not entry.is_whole}
            suspects = suspects or [e for e in rest if e.level in levels and not e.is_whole]
        if not suspects:
            text = f"Figures under {_names(rest)} are left out of a fund that has its own."
            log.notes.append(Note("other-rows", text))
            return
        first = suspects[0]
        log.doubt(
            "unassigned",
            number,
            f"{first.place} has figures under {_names(suspects)}, which are left out. To count "
            f'them for this fund, give each name as in --assign "{first.name}={self.first.name}".',
        )

    def _current(self, found: list[Entry]) -> list[Entry]:
        found = _prefer(found, lambda entry: not entry.hidden)
        found = _prefer(found, lambda entry: not _earlier(entry, self.first))
        levels = {entry.level for entry in found if entry.is_number}
        found = _prefer(found, lambda entry: entry.level in levels)
        return _prefer(found, lambda entry: entry.level == self.first.level)

    def _in_currency(self, found: list[Entry], log: Log) -> list[Entry]:
        """A row in another currency is often mere filling, of zeros and remarks."""
        ours = self.first.currency
        foreign = [entry for entry in found if ours and entry.currency not in ("", ours)]
        stated = [entry for entry in foreign if abs(entry.value) > 0]
        if stated and is_amount(stated[0].field):
            log.doubt(
                "currency",
                stated[0].field,
                f"{stated[0].place} has {stated[0].text} {stated[0].currency}, which is left out, "
                f"as the fund is in {ours}. To count it, convert it in a copy of the disclosure.",
            )
            return [entry for entry in found if entry not in foreign]
        found = [entry for entry in found if entry not in foreign or entry.value != 0]
        return _prefer(found, lambda entry: entry not in foreign or entry in stated)


def _nearest(name: str, funds: Sequence[str]) -> list[str]:
    """The funds with the same words as `name`, or else with all of them and more, or fewer."""
    words = _words(name)
    alike = [f for f in funds if words and _words(f) and (words <= _words(f) or words >= _words(f))]
    return [fund for fund in alike if _words(fund) == words] or alike


def _earlier(entry: Entry, than: Entry) -> bool:
    return bool(entry.day and than.day and (than.day - entry.day).days > _SAME_QUARTER)


def find_funds(entries: list[Entry], assign: Mapping[str, str], notes: list[str]) -> list[Fund]:
    """Whatever has default resources, in the latest quarter. A CCP's total of them is no fund."""
    entries = _latest_quarter(entries, notes)
    given = {_key(str(name)) for name in assign}
    held = [entry for entry in entries if entry.field.startswith("4.1.")]
    held = _prefer(held, lambda entry: _key(entry.name) not in given)
    sizes = [entry for entry in held if entry.field in _SIZES]
    stated = _prefer(held, lambda entry: entry.value > 0)
    sized = _prefer(_prefer(stated, lambda e: e.field in _SIZES), lambda e: not e.is_whole)
    kinds = {(entry.level, entry.is_whole) for entry in sized}
    # A fund whose size cannot be read is still a fund.
    candidates = [entry for entry in held if entry in stated or entry in sizes]
    candidates = _prefer(candidates, lambda entry: not entry.hidden or entry in sized)
    firsts: dict[str, Entry] = {}
    dormant: dict[str, str] = {}
    for entry in candidates:
        key = _key(entry.name)
        if (entry.level, entry.is_whole) not in kinds:
            continue
        if entry.value == 0 and entry not in stated:
            dormant[key] = entry.name
            continue
        own = _prefer([e for e in sized if _key(e.name) == key] or [entry], lambda e: not e.hidden)
        firsts.setdefault(key, _prefer(own, lambda e: "fund" in e.level)[0])
    names = dormant | {key: first.name for key, first in firsts.items()}
    assigned = _assigned(assign, entries, names) if firsts else {}
    totals = [entry for entry in sizes if entry.value > 0 and _key(entry.name) not in names]
    checks = [_against_funds(total, [e for e in sized if not e.hidden]) for total in totals]
    return [
        Fund(
            first=first,
            others=[names[other] for other in names if other != key],
            entries=entries,
            assigned=assigned,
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
                f"shared:{_key(first.name)}",
                f"{first.place}: {first.name!r} and {other.name!r} are read as two funds of one "
                f'size. If they share a fund, give --assign "{other.name}={first.name}".',
            )


def _latest_quarter(entries: list[Entry], notes: list[str]) -> list[Entry]:
    dated = [e for e in entries if e.field.startswith("4.1.") and e.value > 0 and e.day]
    if dated := _prefer(dated, lambda entry: not entry.hidden):
        latest = max(dated, key=lambda entry: str(entry.day))
        again = {_key(entry.name) for entry in dated if not _earlier(entry, latest)}
        if any(_earlier(entry, latest) and _key(entry.name) in again for entry in dated):
            text = f"There are several quarters. Only that to {latest.day} was read."
            notes.append(Note("quarters", text))
            return [entry for entry in entries if not _earlier(entry, latest)]
    return entries


def _assigned(
    assign: Mapping[str, str], entries: list[Entry], funds: Mapping[str, str]
) -> dict[str, str]:
    names = {_key(entry.name): entry.name for entry in entries if _key(entry.name) not in funds}
    for name, fund in assign.items():
        for given, known, what in ((name, names, "a name to assign"), (fund, funds, "a fund")):
            if _key(str(given)) not in known:
                offer = suggestion(given, known.values())
                raise InputError(f"assign: {given!r} is not {what}. {offer}")
    return {_key(str(name)): funds[_key(str(fund))] for name, fund in assign.items()}


def _against_funds(total: Entry, sized: list[Entry]) -> Note:
    """A CCP's total that is not the sum of its funds shows that one is missing or misread."""
    parts = {_key(entry.name): entry for entry in sized if entry.field == total.field}.values()
    summed = sum(part.value for part in parts)
    code = f"total:{_key(total.name)}"
    comparable = len(parts) == 1 or {part.currency for part in parts} == {total.currency}
    if comparable and not adds_up(total.value, summed):
        return Doubt(
            code,
            f"{total.place}: field {total.field} is {total.value:,.0f} for {total.name!r}, but its "
            f"funds add up to {summed:,.0f}. If that is another CCP, read its files on their own.",
        )
    return Note(code, f"{total.name!r} was read as a total of the funds, and no fund itself.")
