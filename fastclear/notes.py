"""What we say about an input or a result, and the one way in which a doubt is settled.

An input is read, refused or noted. A `Note` stands beside figures that are right. A `Doubt` stands
in their place, until the user mends the input or accepts it.
"""

import re
from collections.abc import Iterable
from typing import Self

from fastclear.errors import raise_if_any

_FIGURE = re.compile(r"\d(?:[\d,.-]*\d)?(?:%|m\b|bn\b)?")


class Note(str):
    """A sentence, with a short `code` by which programs and tests know it.

    A code runs from the kind to the case, as in `jump:brent:2020-04-21`.
    """

    code: str

    def __new__(cls, code: str, text: str) -> Self:
        note = super().__new__(cls, text)
        note.code = code
        return note

    def __getnewargs__(self) -> tuple[str, str]:  # type: ignore[override]
        return self.code, str(self)

    def falls_under(self, code: str) -> bool:
        """Whether `code` is this note's own, or its leading parts, such as `jump:brent`."""
        return f"{self.code}:".casefold().startswith(f"{code}:".casefold())


class Doubt(Note):
    """Two readings of an input give different figures.

    The text names the place, both readings, and the setting for the one that we did not take.
    """


def codes_of(notes: Iterable[str]) -> list[str | None]:
    """The code of each, or None where it has none, as in a run that an earlier release saved."""
    return [note.code if isinstance(note, Note) else None for note in notes]


def folded(notes: Iterable[str]) -> list[str]:
    """One note for all that differ only in their figures, and in the name that their code gives."""
    alike: dict[tuple[str, str], list[tuple[str, str, list[str]]]] = {}
    accepted: dict[str, list[str]] = {}
    for note in notes:
        kind, name, *case = f"{getattr(note, 'code', '')}:".split(":")
        if kind == "accepted":
            place = " ".join(case).replace("+", " and ").strip()
            accepted.setdefault(name.replace("-", " "), []).append(place)
            continue
        nameless, found = re.subn(rf"(?<!\w){re.escape(name)}(?!\w)", "", note)
        form = _FIGURE.sub("", nameless) if name and found else note
        alike.setdefault((kind, form), []).append((note, name, _FIGURE.findall(nameless)))
    shown = []
    for (first, _, usual), *others in alike.values():
        cases = []
        for _, name, figures in others:
            own = ", ".join(x for x, y in zip(figures, usual, strict=False) if x != y)
            cases.append(f'"{name}" ({own})' if own else f'"{name}"')
        shown.append(f"{first} Likewise {', '.join(cases)}." if cases else first)
    if accepted:
        kinds = (f"{kind} ({', '.join(at)})" if any(at) else kind for kind, at in accepted.items())
        shown.append(
            f"These doubts about the data were accepted as they stand: {'; '.join(kinds)}."
        )
    return shown


def placed(place: str, text: str) -> str:
    """`text` after the name of its place. A note keeps its kind and its code."""
    whole = f"{place}: {text}"
    return type(text)(text.code, whole) if isinstance(text, Note) else whole


def settle(notes: Iterable[str], accept: Iterable[str]) -> tuple[str, ...]:
    """Refuse every doubt among `notes` that is not accepted, and note those that are."""
    codes = (accept,) if isinstance(accept, str) else tuple(accept)
    settled: list[str] = []
    refused = []
    for note in dict.fromkeys(notes):
        if not isinstance(note, Doubt):
            settled.append(note)
        elif any(note.falls_under(code) for code in codes):
            settled.append(Note(f"accepted:{note.code}", f"Accepted as it stands: {note.code}."))
        else:
            cure = f'If it is right as it stands, set accept = ["{note.code}"].'
            refused.append(Doubt(note.code, f"{note} {cure}"))
    raise_if_any(refused)
    return tuple(settled)
