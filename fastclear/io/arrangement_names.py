"""In TOML, a misspelt name in `[[arrangements.NAME.ccps]]` makes one more arrangement."""

import re
from collections.abc import Iterator
from difflib import get_close_matches

from fastclear.notes import Doubt

_HEADING = re.compile(
    r"""^[ \t]*\[\[?\s*arrangements\s*\.\s*("[^"]+"|'[^']+'|[\w-]+)\s*"""
    r"(?:\.\s*(ccps|links)\s*)?\]",
    re.IGNORECASE | re.MULTILINE,
)


def misspelt_arrangements(text: str) -> Iterator[Doubt]:
    """A doubt about each arrangement with no heading of its own that seems meant for another."""
    headings = [(name.strip("\"'"), part) for name, part in _HEADING.findall(text)]
    headed = {name for name, part in headings if not part}
    with_parts = {name for name, part in headings if part}
    seen: list[str] = []
    for name, part in headings:
        if name not in seen and name not in headed:
            # Besides the baseline, a heading is seldom left without CCPs.
            bare = [last for last in seen[1:][-1:] if last not in with_parts]
            others = [other for other in (*seen, *sorted(headed)) if _stem(other) != _stem(name)]
            inline = bare and re.search(r"(?mi)^\s*ccps\s*=", text)
            for meant in (get_close_matches(name, others, 1, 0.8) or ([] if inline else bare))[:1]:
                yield Doubt(
                    f"stray-arrangement:{name}",
                    f"[[arrangements.{name}.{part}]] makes an arrangement of its own, apart from "
                    f"{meant!r}. If the name is misspelt, correct it. If not, put the line "
                    f"[arrangements.{name}] above it.",
                )
        if name not in seen:
            seen.append(name)


def _stem(name: str) -> str:
    """Names in a series, such as cover2 and cover3 or plan_a and plan_b, have one stem."""
    return re.sub(r"[\W_]*\d+|[\W_][^\W_]$", "", name)
