"""The value of one parameter at which two arrangements tie."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Annotated, Any

import numpy as np
import pyarrow as pa
from pydantic import Field

from fastclear.errors import InputError, listing, suggestion
from fastclear.io.scenario_file import ScenarioLike, as_scenario
from fastclear.model.arguments import Several, checked
from fastclear.model.edits import edited
from fastclear.model.keys import MEMBER_COUNT, Path, resolve_all
from fastclear.model.roster import Roster, Words
from fastclear.model.scenario import Scenario
from fastclear.model.spec import Name, Number, Whole
from fastclear.notes import Note
from fastclear.questions.evaluate import at_point
from fastclear.questions.vary.crossings import Crossing, Gap, Search
from fastclear.questions.vary.grid import as_keys
from fastclear.questions.vary.method import Method, MethodName, common_sampling, narrowed
from fastclear.questions.vary.points import key_words
from fastclear.questions.vary.result import BreakEvenResult
from fastclear.sampling.workers import Workers
from fastclear.show.catalogue import Kind, column, entry_of
from fastclear.show.declared import Declared, build_table
from fastclear.show.result import Result
from fastclear.wording import joined, label, quoted, with_error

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
_TAILS = ("loss_var", "loss_es")
_NEED_NO_LOSSES = ("initial_margin", "default_fund", "expected_exposure")
_NOT_MEASURES = ("change", "unpaid_change", "effective_paths")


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
        options.setdefault("tails", measure in Words("measure", _TAILS))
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


@dataclass
class Measure:
    """`column` for a `member`, or in total, as `keys` move together.

    `notes` and `sampling` are those of the latest value.
    """

    scenario: Scenario
    keys: tuple[str, ...]
    pair: tuple[str, str]
    method: Method
    column: str
    member: str | int | None
    notes: tuple[str, ...] = ()
    sampling: dict[str, Any] = field(default_factory=dict)

    @property
    def name(self) -> str:
        return " and ".join(map(key_words, self.keys))

    @property
    def words(self) -> str:
        if self.member is None:
            return f"total {label(self.column)}"
        who = self.member
        if isinstance(who, int):
            who = {0: "the first member", -1: "the last member"}.get(who, f"the member at {who}")
        return f"the {label(self.column)} of {who}"

    def at(self, value: float) -> Gap:
        point = dict.fromkeys(self.keys, value)
        # With the pair alone, `change` is their difference on common paths.
        scenario = narrowed(self.scenario, point, self.pair)
        with at_point(point):
            row = self._row(scenario.market.member_names)
            result = self.method.answer(
                scenario,
                losses=self.column not in Words("measure", _NEED_NO_LOSSES),
                survivors=self.column in Words("measure", ["loss_if_survives"]),
            )
        self.sampling = common_sampling([result])
        self.notes = () if result.kind == "exact" else result.notes
        table = self._table(result)
        first, second = _pair_of(table, self.column, row)
        if math.isnan(first + second):
            code = "tails:inexact" if self.column in _TAILS else "inexact"
            why = " ".join(x for x in result.notes if isinstance(x, Note) and x.falls_under(code))
            cure = 'Use the method "compare" or "simulate", with enough paths.'
            raise InputError(f"at {self.name} = {value:g}, {self.words} is null. {why} {cure}")
        return Gap(first, second, self._error(result, table, row))

    def _row(self, names: list[str]) -> int | None:
        if self.member is None:
            return None
        if isinstance(self.member, str):
            self.member = Roster("member", names).pick(self.member)
            return names.index(self.member)
        if not -len(names) <= self.member < len(names):
            raise InputError(f"no member is at place {self.member}: there are {len(names)}.")
        return self.member

    def _table(self, result: Result) -> pa.Table:
        """The table that has the column, whose spelling this settles."""
        tables = [result.members, result.totals] if self.member is None else [result.members]
        known = {
            each.name: table
            for table in tables
            for each in table.schema
            if pa.types.is_floating(each.type)
            if each.name not in _NOT_MEASURES and not each.name.endswith("_se")
        }
        self.column = Words("measure", known).spelling(self.column)
        if self.column not in known:
            # A measure that would be refused in its turn is no help.
            has_tails = self.member is not None and self.method.name != "exact"
            usable = [name for name in known if has_tails or name not in _TAILS]
            near = [name for name in usable if name.endswith(f"_{self.column}")]
            hint = f"Did you mean {near[0]!r}?" if near else suggestion(self.column, usable)
            raise InputError(f"{self.method.name!r} has no measure {self.column!r}. {hint}")
        if self.member is None and self.column in _TAILS:
            raise InputError(f"{self.column} does not add up over members. Name a member.")
        return known[self.column]

    def _error(self, result: Result, table: pa.Table, row: int | None) -> float:
        if f"{self.column}_se" not in table.column_names:
            return 0.0
        if self.column == "expected_loss":
            changes = result.totals if row is None else result.comparison
            return _pair_of(changes, "change_se", row)[1]
        # No paired error is kept for this column. The sum is an upper bound for any correlation.
        bound = sum(_pair_of(table, f"{self.column}_se", row))
        return 0.0 if math.isnan(bound) else bound


def _pair_of(table: pa.Table, column: str, row: int | None) -> tuple[float, float]:
    """The column in each of the two arrangements: at one row, or summed. Null is NaN."""
    cells = table[column].to_numpy().reshape(2, -1)
    first, second = cells.sum(axis=1) if row is None else cells[:, row]
    return float(first), float(second)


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
