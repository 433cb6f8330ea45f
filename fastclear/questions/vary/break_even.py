"""The value of one parameter at which two arrangements tie."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Annotated, Any

import numpy as np
import pyarrow as pa
from pydantic import Field

from fastclear.errors import InputError, listing
from fastclear.io.scenario_file import ScenarioLike, as_scenario
from fastclear.model.arguments import Several, checked
from fastclear.model.edits import edited
from fastclear.model.keys import MEMBER_COUNT, Path, resolve_all
from fastclear.model.roster import Roster, Words
from fastclear.model.scenario import Scenario
from fastclear.model.spec import Name, Number, Whole
from fastclear.notes import Note
from fastclear.questions.vary.crossings import Crossing, Search
from fastclear.questions.vary.grid import as_keys
from fastclear.questions.vary.measure import TAILS, Measure
from fastclear.questions.vary.method import Method, MethodName
from fastclear.questions.vary.result import BreakEvenResult
from fastclear.sampling.workers import Workers
from fastclear.show.catalogue import Kind, column, entry_of
from fastclear.show.declared import Declared, build_table
from fastclear.wording import joined, quoted, with_error

_WHOLE = ("count", "seed", "cover")
# Where to look, for parameters whose range does not depend on the scenario's units.
_RANGES = {
    "count": (None, 200),
    "confidence": (0.5, 0.9999),
    "stress_confidence": (0.5, 0.9999),
    "market_quantile": (0.0001, 0.9999),
    "period_days": (1.0, 60.0),
    "share": (0.0, 1.0),
    "gains_share": (0.0, 1.0),
}


@checked
def break_even(
    scenario: ScenarioLike,
    key: str | Sequence[str],
    low: Number | None = None,
    high: Number | None = None,
    *,
    between: Several[Name] | None = None,
    measure: str | None = None,
    member: str | int | None = None,
    method: MethodName = "exact",
    points: Annotated[Whole, Field(ge=2, le=1_000)] = 17,
    executor: Any = None,
    **options: Any,
) -> BreakEvenResult:
    """Find every value of `key` from `low` to `high` at which two arrangements swap the lead.

    The search scans `points` values and narrows each crossing down.

    Args:
        scenario: A `Scenario`, a scenario file or a bundled name.
        key: A dotted key as in `sweep`, or several that move together.
        low: The least value to try. Confidences, periods, shares and counts have a default.
        high: The greatest value to try.
        between: The two arrangements. By default the first two.
        measure: A column of the method's `members` or `totals`. By default `expected_loss`, or
            `cost` for that method.
        member: A name, or a place: 0 is the first and -1 the last. By default the total.
        method: "exact", "compare", "simulate" or "cost". Losses under a waterfall need one of the
            middle two.
        points: How many values the first scan takes.
        executor: A `concurrent.futures` executor or a Dask `Client`. It shares out the paths of a
            method that samples, and otherwise the points of the scan.
        **options: The method's own, such as `precision` or `seed`.

    Returns:
        `value` is the lowest crossing, or None if there is none. The table `ties` has them all,
        `curve` has the values scanned, and `summary` says it in words.

    Examples:
        >>> import fastclear as fc
        >>> key = "arrangements.bilateral.margin.period_days"
        >>> tie = fc.break_even("dealers", key, method="cost", member="Elm")
        >>> 1 < tie.value < 60
        True
    """
    scenario = as_scenario(scenario)
    keys = as_keys(key)
    paths = [path for found in resolve_all(scenario, keys).values() for path in found]
    whole = any(_kind(path) in _WHOLE for path in paths)
    if low is None and MEMBER_COUNT in paths:
        low = _fewest_members(scenario)
    low, high = _range(", ".join(keys), paths[0], low, high, whole)
    if isinstance(member, np.generic):
        member = member.item()
    if isinstance(member, bool) or not isinstance(member, str | int | None):
        raise InputError(f"member must be a name or a place, but is {member!r}.")
    pair = _pair(scenario, between)
    if method == "compare":
        options.setdefault("tails", measure in Words("measure", TAILS))
    sampled = method in ("simulate", "compare")
    if sampled:
        options["executor"] = executor
    how = Method(method, options)
    measured = Measure(scenario, keys, pair, how, measure or how.measure, member)

    search = Search(measured.at, whole, sampled, Workers(1, None if sampled else executor).map)
    crossings = search.crossings(low, high, points)
    ties = []
    for crossing in crossings:
        before, after = reversed(pair) if crossing.rising else pair
        tie = {"value": crossing.value, "value_se": crossing.error}
        level = search.gap(crossing.value).first
        ties.append(tie | {"lower_before": before, "lower_after": after, "level": level})
    curve = [
        {"value": x, "first": gap.first, "second": gap.second}
        | {"difference": gap.difference, "difference_se": gap.error}
        for x, gap in sorted(search.gaps.items())
    ]
    tables = {
        "ties": _table(BreakEvenResult.ties, ties, whole),
        "curve": _table(BreakEvenResult.curve, curve, whole),
    }
    sentences = [_crossed(tie, measured, search) for tie in ties]
    details = {
        "summary": " ".join(sentences) or _never(measured, search),
        "value": crossings[0].value if crossings else None,
        "keys": list(keys),
        "low": low,
        "high": high,
        "between": list(pair),
        "measure": measured.column,
        "member": measured.member,
        "method": method,
        **measured.sampling,
    }
    notes = (*_noise(search, crossings, method), *measured.notes)
    return BreakEvenResult("break_even", tables, scenario, notes, details)


def _kind(path: Path) -> str:
    """The parameter's own name, without the class, region or member that it belongs to."""
    if path[0] == "market":
        return str(path[min(2, len(path) - 1)] if path[1] != "region_volatility" else path[1])
    return "share" if len(path) == 6 and path[4] == "classes" else str(path[-1])


def _fewest_members(scenario: Scenario) -> int:
    """Two or three members of unequal size seldom have notionals that any network can match."""
    given = len(scenario.market.members)
    for count in range(2, given):
        with suppress(InputError):
            edited(scenario, {"market.members.count": count})
            return count
    return given


def _range(name: str, path: Path, low: Any, high: Any, whole: bool) -> tuple[float, float]:
    usual = _RANGES.get(_kind(path), (None, None))
    low = usual[0] if low is None else low
    high = usual[1] if high is None else high
    if low is None or high is None:
        raise InputError(f"{name}: needs a range to search. Give low and high.")
    if whole and (low % 1 or high % 1):
        raise InputError(f"{name}: low and high must be whole numbers, not {low:g} and {high:g}.")
    if low >= high:
        raise InputError(f"{name}: low is {low:g} and high is {high:g}. Make low the smaller.")
    return (int(low), int(high)) if whole else (float(low), float(high))


def _pair(scenario: Scenario, between: Sequence[str] | None) -> tuple[str, str]:
    known = list(scenario.arrangements)
    if len(known) < 2:
        raise InputError("a break-even needs two arrangements, but the scenario has one. Add one.")
    names = [Roster("arrangement", known).pick(name, "between") for name in between or known[:2]]
    if len(names) != 2 or names[0] == names[1]:
        raise InputError(f"between must name two different arrangements, not {listing(names)}.")
    return names[0], names[1]


def _table(declared: Declared, rows: list[dict[str, Any]], whole: bool) -> pa.Table:
    schema = declared.schema
    if whole:
        schema = schema.set(0, column("value", entry_of(schema[0]).meaning, Kind.COUNT))
    return build_table(schema, rows)


def _crossed(tie: dict[str, Any], measured: Measure, search: Search) -> str:
    value = with_error(tie["value"], tie["value_se"]) if search.sampled else f"{tie['value']:.6g}"
    before, after = quoted(tie["lower_before"]), quoted(tie["lower_after"])
    return (
        f"The lead changes at {measured.name} = {value}: {measured.words} is lower under {before} "
        f"just below that, and then under {after}."
    )


def _never(measured: Measure, search: Search) -> str:
    first, second = map(quoted, measured.pair)
    words = {1: f"lower under {first}", -1: f"lower under {second}", 0: "equal"}
    counts = Counter(map(search.sign, search.gaps))
    outcomes = joined([f"{words[sign]} at {count}" for sign, count in counts.most_common()])
    span = f"{measured.name} from {min(search.gaps):g} to {max(search.gaps):g}"
    return (
        f"{first} and {second} never swap the lead for {span}: {measured.words} is {outcomes} of "
        f"the {len(search.gaps)} values tried."
    )


def _noise(search: Search, crossings: list[Crossing], method: str) -> Iterator[Note]:
    """Warn where sampling noise could have made, or hidden, a crossing."""
    if not search.sampled:
        return
    gaps = [gap for _, gap in sorted(search.gaps.items())]
    clear = [gap.difference > 0 for gap in gaps if abs(gap.difference) > 2 * gap.error]
    changes = sum(clear[n] != clear[n + 1] for n in range(len(clear) - 1))
    if changes == len(crossings) and (crossings or len(clear) == len(gaps)):
        return
    cure = "Ask for a smaller precision." if method == "compare" else "Use more paths."
    yield Note(
        "noisy-tie",
        "At some values the difference is within two standard errors of zero, so noise may have "
        f"made or hidden a tie. {cure}",
    )
