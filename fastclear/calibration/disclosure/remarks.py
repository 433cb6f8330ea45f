"""A CCP's own notes on its figures, from a sheet of notes or a column of comments."""

import re
from collections.abc import Collection, Iterable, Iterator
from typing import NamedTuple

from fastclear.calibration.disclosure.files import Page
from fastclear.notes import Note
from fastclear.tables.names import name_key
from fastclear.tables.sheet import cell_text
from fastclear.tables.values.numbers import NO_VALUE
from fastclear.wording import joined

_HEADER = re.compile(r"(?i)(\w+ )?(comment|statement|(foot)?note|remark|explanation)s?\b.{0,40}")
_NUMBER = r"\d\d?(?:[._][1-9]\d?){1,3}"
# "4.1.4", "4_3_1 - 4_3_4" or, ahead of a note's words, "4.1.4 - ".
_REFERENCE = re.compile(rf"({_NUMBER})(?: ?- ?({_NUMBER}))?(?:$|\s*[-:]\s+)")
_HEADER_ROWS = 20


class Remark(NamedTuple):
    """`reference` is as the CCP gives it, such as "4.1", and `fields` are ours that it covers."""

    reference: str
    fields: tuple[str, ...]
    text: str


def as_notes(remarks: Iterable[Remark]) -> Iterator[Note]:
    """The same words on several fields are one note, whose code names the first."""
    alike: dict[str, list[str]] = {}
    for remark in remarks:
        alike.setdefault(" ".join(remark.text.split()), []).append(remark.reference)
    for text, references in alike.items():
        about = "general note" if references == ["general"] else f"note on {joined(references)}"
        yield Note(f"remark:{references[0]}", f"The CCP's {about}: {text}")


def remarks(page: Page, fields: Collection[str]) -> Iterator[Remark]:
    """Each note on one of the `fields`, and each general one."""
    if page.hidden:
        return
    rows = [[cell_text(cell).strip() for cell in row] for row in page.rows]
    headers = (row for row in rows[:_HEADER_ROWS] if sum(map(bool, row)) > 1)
    header = next((row for row in headers if any(map(_HEADER.fullmatch, row[1:]))), None)
    if header is None:
        return
    column = next(c for c, text in enumerate(header) if c and _HEADER.fullmatch(text))
    heads = [field for text in header for field in _covered(text, fields)]
    for row in rows[rows.index(header) + 1 :]:
        text = row[column]
        if name_key(text) in (*NO_VALUE, "not applicable"):
            continue
        if heads:
            yield Remark(page.sheet.label, tuple(heads), text)
        elif row[0].casefold().startswith("general"):
            yield Remark("general", (), text)
        elif found := [m for cell in row[: column + 1] if (m := _REFERENCE.match(cell))]:
            # The most particular reference counts: 4.3.1 rather than its principle, 4.3.
            best = max(reversed(found), key=lambda match: len(_parts(match[1])))
            if covered := _covered(best[0], fields):
                reference = best[0].strip(" -:").replace("_", ".")
                yield Remark(reference, covered, text.removeprefix(best[0]))


def _parts(number: str) -> list[int]:
    return [int(part) for part in re.split("[._]", number)]


def _covered(reference: str, fields: Collection[str]) -> tuple[str, ...]:
    if not (found := _REFERENCE.fullmatch(reference)):
        return ()
    first, last = _parts(found[1]), _parts(found[2] or found[1])
    return tuple(f for f in fields if first <= _parts(f) and _parts(f)[: len(last)] <= last)
