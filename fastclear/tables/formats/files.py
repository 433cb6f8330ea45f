"""Find a file, and turn its bytes into text."""

import os
import re
from math import inf
from pathlib import Path

from charset_normalizer import from_bytes

from fastclear.errors import InputError, suggestion
from fastclear.notes import Doubt, Note
from fastclear.tables.limits import check_limit

_ENCODINGS = ["utf_8", "utf_16", "utf_32", "cp1252"]
_GARBLED = 0.5  # Text that is messier, by charset-normalizer's measure, is seldom in words.


def existing_file(given: str | os.PathLike[str], most_bytes: int) -> Path:
    """The path, provided that it is a file of a size that we take on."""
    text = os.fspath(given)
    if re.search(r"[\x00-\x1f]", text):
        raise InputError(f"{text!r} holds a control character. Write / between folders, not \\.")
    path = Path(os.path.expanduser(text))
    try:
        if not path.exists() and (portable := Path(str(path).replace("\\", "/"))).exists():
            path = portable
        if path.is_dir():
            raise InputError(f"{path}: this is a folder. Name a file.")
        if not path.exists():
            raise InputError(f"{path}: there is no such file. {_nearest_file(path)}")
        if not os.access(path, os.R_OK):
            raise InputError(f"{path}: you may not read this file. Change its permissions.")
        size = path.stat().st_size
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the name.") from None
    check_limit(size, most_bytes, f"bytes in {path}", "Remove what is not needed.")
    return path


def _nearest_file(path: Path) -> str:
    beside = os.listdir(path.parent) if path.parent.is_dir() else []
    offer = suggestion(path.name, beside)
    return offer if offer.startswith("Did") else "Check the name and the folder."


def as_utf8(data: bytes, origin: str, encoding: str | None, cure: str) -> tuple[bytes, list[str]]:
    """The text in UTF-8 without a byte-order mark, and a notice if the encoding was a guess."""
    if encoding:
        try:
            return data.decode(encoding).lstrip("\ufeff").encode(), []
        except UnicodeError:
            raise InputError(f"{origin}: this is not {encoding} text. {cure}") from None
    # No threshold: a short table of odd names is messy, but is no reason to pass over UTF-8.
    found = from_bytes(data, cp_isolation=_ENCODINGS, threshold=inf, preemptive_behaviour=False)
    best = min(found, key=lambda match: match.encoding == "cp1252", default=None)
    if best is None:
        raise InputError(f"{origin}: this is not text in UTF-8 or Windows-1252. {cure}")
    text = str(best).lstrip("\ufeff")
    word = None if best.encoding != "cp1252" else re.search(r"\w*[^\0-\x7f]\w*", text)
    if word is None:
        return text.encode(), []
    notice = (Doubt if best.chaos > _GARBLED else Note)(
        "encoding",
        f"{Path(origin).name} is not UTF-8, and was read as Windows-1252, which gives {word[0]!r}. "
        f"Is that wrong? {cure}",
    )
    return text.encode(), [notice]
