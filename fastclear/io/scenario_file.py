"""Scenario files."""

import os
import re
import tomllib
from collections.abc import Iterator, Mapping
from datetime import date
from difflib import get_close_matches
from functools import partial
from pathlib import Path
from typing import Any

from fastclear.errors import InputError, listing, suggestion
from fastclear.io import NEWEST_FORMAT
from fastclear.io.bundled import bundled_scenarios
from fastclear.model.dependence import CORRELATIONS, is_written_number
from fastclear.model.scenario import Scenario
from fastclear.model.spec import change_tables
from fastclear.notes import Doubt, placed, settle
from fastclear.tables.formats.files import as_utf8, existing_file
from fastclear.tables.limits import SCENARIO_BYTES
from fastclear.tables.names import word_key

ScenarioLike = Scenario | str | os.PathLike[str]

_SYNTAX_CURES = (
    (r"[\u201c\u201d\u2018\u2019]", 'Type plain quotation marks ("), not curly ones.'),
    (r'"[^"]*\\', "Write / between folders, not \\."),
    (r"=\s*[\d.]+\s*%", 'Write 99% as 0.99 or "99%".'),
    (r"=\s*-?\d+,\d", "Write numbers with a decimal point and no thousands separator."),
    (r"=\s*-?\.\d", "Put a 0 before the decimal point."),
    (r"=\s*(True|False|TRUE|FALSE)\b", "Write true and false in small letters."),
    (r"[=\[]\s*(?!true|false|inf|nan)[^\W\d][^=]*$(?<!\]\])", "Put text in quotation marks."),
    (r"^\s*[\w ]+:", "Write key = value."),
    (r"\{[^}]*$", "Keep a table in { } on one line."),
    (r"^\s*\[*[\w.]+ +\w", "Join the words of a key with _, or put it in quotation marks."),
)
_HEADING = re.compile(
    r"""^[ \t]*\[\[?\s*arrangements\s*\.\s*("[^"]+"|'[^']+'|[\w-]+)\s*"""
    r"(?:\.\s*(ccps|links)\s*)?\]",
    re.IGNORECASE | re.MULTILINE,
)


def load(source: str | os.PathLike[str], as_of: str | date | None = None) -> Scenario:
    """Read a scenario file, a folder that holds scenario.toml, or a bundled scenario by name.

    Args:
        source: The file, whose tables are named relative to its own folder; its folder; or one of
            the synthetic "banks", "clearing-house" and "dealers".
        as_of: The date of the book, in place of the file's `market.as_of`.

    Returns:
        The checked `Scenario`. All its problems are raised together, in one `InputError`.

    Examples:
        >>> import fastclear as fc
        >>> list(fc.load("banks").arrangements)
        ['bilateral', 'ccp_per_class', 'single_ccp']
    """
    path = _find(source)
    fields, notices = _parse(path)
    _check_format(fields, path)
    fields = change_tables(fields, Scenario, partial(_anchored, path.parent))
    for key in _spellings(fields, "market") if as_of is not None else ():
        if isinstance(market := fields[key], dict):
            market[next(_spellings(market, "as_of"), "as_of")] = as_of
    try:
        scenario = Scenario.from_keys(fields)
        settled = settle(notices, scenario.accept)
    except InputError as error:
        raise InputError(*(placed(str(path), problem) for problem in error.problems)) from None
    market = scenario.market._noting(settled)
    market._file = _name_of(path.resolve())
    return scenario.model_copy(update={"market": market})


def as_scenario(scenario: ScenarioLike) -> Scenario:
    """What every public function takes: a scenario, its file, or a bundled name."""
    return scenario if isinstance(scenario, Scenario) else load(scenario)


def _name_of(path: Path) -> str:
    """The file's name, its folder's, or both for a variant that stands beside a scenario.toml."""
    if path.stem == "scenario":
        return path.parent.name
    is_variant = path.with_name("scenario.toml").exists()
    return f"{path.parent.name}: {path.stem}" if is_variant else path.stem


def _find(source: Any) -> Path:
    if not isinstance(source, str | os.PathLike) or not os.fspath(source):
        raise InputError(f"a scenario is a Scenario, a file or a bundled name, not {source!r:.60}.")
    name = os.path.expanduser(source)
    bundled = bundled_scenarios()
    if os.path.isfile(inside := os.path.join(name, "scenario.toml")):
        name = inside
    elif not os.path.isfile(name) and name.casefold() in bundled:
        return bundled[name.casefold()]
    elif os.path.isdir(name):
        raise InputError(
            f"{name}: this folder has no scenario.toml. Name a scenario file; "
            "`fastclear init DIR` writes one."
        )
    elif not os.path.exists(name) and re.fullmatch(r"[\w -]+", name):
        offer = suggestion(name, [*bundled, *(file.name for file in Path().glob("*.toml"))])
        raise InputError(
            f"{name}: there is no such file, and the bundled scenarios are {listing(bundled)}."
            + (f" {offer}" if offer.startswith("Did") else "")
        )
    return existing_file(name, SCENARIO_BYTES)


def _parse(path: Path) -> tuple[dict[str, Any], list[str]]:
    data, notices = as_utf8(path.read_bytes(), str(path), None, "Save it as UTF-8.")
    # Text pasted from a page or a mail brings no-break spaces, and other systems' line ends.
    text = re.sub(r"\r+\n?", "\n", data.decode()).replace("\xa0", " ").rstrip("\x1a\0")
    text = re.sub("[\u200b\ufeff]", "", text)
    try:
        return tomllib.loads(text), [*notices, *_stray_arrangements(text)]
    except RecursionError:
        raise InputError(f"{path}: its lists are nested too deeply. Simplify it.") from None
    except ValueError as error:
        raise InputError(_syntax_problem(path, text.split("\n"), str(error))) from None


def _syntax_problem(path: Path, lines: list[str], error: str) -> str:
    reason, _, place = error.partition(" (at ")
    found = re.match(r"line (\d+)", place)
    number = int(found[1]) if found else len(lines)
    line = lines[number - 1].split(" #")[0].strip()
    cures = (cure for pattern, cure in _SYNTAX_CURES if re.search(pattern, line))
    if path.suffix.casefold() != ".toml" and number == 1:
        cure = "Name a scenario file; `fastclear init DIR` writes one."
    elif re.search("twice|overwrite|Duplicate", reason):
        cure = "Give each key once."
    else:
        cure = next(cures, "Correct it.")
    return f"{path}, line {number}: {line!r:.100} is not valid TOML ({reason}). {cure}"


def _spellings(table: Mapping[str, Any], key: str) -> Iterator[str]:
    return iter([given for given in table if word_key(given) == word_key(key)])


def _check_format(fields: dict[str, Any], path: Path) -> None:
    """Before anything else, since a newer file's keys would all be called unknown."""
    for key in _spellings(fields, "format"):
        text = str(version := fields.pop(key)).strip().removesuffix(".0")
        if not text.isdecimal() or not int(text):
            raise InputError(f"{path}: format is {version!r:.60}. Write format = {NEWEST_FORMAT}.")
        if int(text) > NEWEST_FORMAT:
            raise InputError(
                f"{path}: this is format {text}, and this fastclear reads up to format "
                f"{NEWEST_FORMAT}. Upgrade fastclear."
            )


def _anchored(folder: Path, key: str, given: Any) -> Any:
    """A table's source, with its file relative to the scenario's folder."""
    is_files = isinstance(given, list) and all(isinstance(each, str) for each in given)
    if is_files or (key == "prices" and isinstance(given, list)):
        return [_anchored(folder, key, each) for each in given]
    if isinstance(given, dict):
        return given | {k: _anchored(folder, k, given[k]) for k in _spellings(given, "file")}
    if not isinstance(given, str) or (key in CORRELATIONS and is_written_number(given)):
        return given
    return folder / os.path.expanduser(given.strip(" "))


def _stray_arrangements(text: str) -> Iterator[Doubt]:
    """In TOML, a misspelt name in `[[arrangements.NAME.ccps]]` makes one more arrangement."""
    headings = [(name.strip("\"'"), part) for name, part in _HEADING.findall(text)]
    headed = {name for name, part in headings if not part}
    parts = {name: part for name, part in reversed(headings) if part}
    names = list(dict.fromkeys(name for name, _ in headings))
    has_inline_ccps = re.search(r"(?mi)^\s*ccps\s*=", text)
    for n, name in enumerate(names):
        if name in headed:
            continue
        others = [other for other in (*names[:n], *sorted(headed)) if _stem(other) != _stem(name)]
        meant = get_close_matches(name, others, 1, 0.8)
        # Besides the baseline, a heading is seldom left without CCPs.
        if n > 1 and names[n - 1] not in parts and not has_inline_ccps:
            meant.append(names[n - 1])
        if meant:
            yield Doubt(
                f"stray-arrangement:{name}",
                f"[[arrangements.{name}.{parts[name]}]] makes an arrangement of its own, apart "
                f"from {meant[0]!r}. If the name is misspelt, correct it. If not, put the line "
                f"[arrangements.{name}] above it.",
            )


def _stem(name: str) -> str:
    """Names in a series, such as cover2 and cover3 or plan_a and plan_b, have one stem."""
    return re.sub(r"[\W_]*\d+|[\W_][^\W_]$", "", name)
