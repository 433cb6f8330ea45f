"""When two spellings are the same name, or the same key."""

import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from functools import lru_cache
from typing import Any

from fastclear.errors import InputError

_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u2060\ufeff\u00ad\u200e\u200f"))
# Word processors and spreadsheets swap these in as one types.
_TYPOGRAPHY = str.maketrans("\u2018\u2019\u201c\u201d\u2013\u2014", "''\"\"--")
# East Asian keyboards type a wide form of each ASCII character.
FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}
_PLAIN = _TYPOGRAPHY | FULL_WIDTH
_GAPS = re.compile(r"[ _.\-]")


def check_text(value: Any, place: str = "") -> None:
    """Refuse a lone surrogate, which Python leaves where it could not decode a byte."""
    if isinstance(value, str) and not value.isascii() and re.search("[\ud800-\udfff]", value):
        raise InputError(
            f"{place}{str(value)!r:.60} holds a character that was not decoded. Retype it, or "
            "read its source with the right encoding."
        )


def tidy(name: str) -> str:
    """A name as it is shown: without stray spaces or invisible marks."""
    if not name.isascii():
        name = unicodedata.normalize("NFC", name).translate(_INVISIBLE)
    name = " ".join(name.split())
    # An apostrophe is how exports, ours too, keep a name from being taken for a formula.
    if name.startswith(("'=", "'+", "'-", "'@")):
        return name[1:]
    # ="007" is how exports keep a spreadsheet from dropping the zeros.
    return name[2:-1] if name.startswith('="') and name.endswith('"') else name


# Every date of a book, copy of a scenario and plan looks up the same names again.
@lru_cache(2**15)
def name_key(name: str) -> str:
    """Equal for spellings that differ only in letter case, spacing and typography."""
    name = tidy(name)
    return (name if name.isascii() else name.translate(_PLAIN)).casefold()


def word_key(word: object) -> str:
    """Equal for headers and keys such as `asset_class`, `Asset Class` and `assetClass`."""
    return _word_key(str(word))


# A wide table's thousands of headers are each searched many times.
@lru_cache(2**15)
def _word_key(word: str) -> str:
    return _GAPS.sub("", name_key(word))


def repeats(names: Iterable[object]) -> Iterator[tuple[int, int]]:
    """The place of each name that came before, and where it first came."""
    seen: dict[str, int] = {}
    for place, name in enumerate(names):
        if name is not None and (first := seen.setdefault(name_key(str(name)), place)) != place:
            yield place, first


def respell_keys(given: Mapping[Any, Any], known: Iterable[str]) -> dict[str, Any]:
    """`given` with its keys spelt as in `known`. Unknown keys stay as they are."""
    spelling = {word_key(key): key for key in known}
    respelt: dict[str, Any] = {}
    for key, value in given.items():
        if (proper := spelling.get(word_key(key), str(key))) in respelt:
            raise InputError(f"{proper!r} is given twice, once as {key!r}. Remove one.")
        respelt[proper] = value
    return respelt
