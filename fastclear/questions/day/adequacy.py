"""`adequacy`: the worst groups on the worst shock, and the multiple of it that exhausts a fund."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any

import numpy as np
from pydantic import Field, field_validator

from fastclear.errors import InputError, listing
from fastclear.io.scenario_file import ScenarioLike, as_scenario
from fastclear.model.days import are_dates
from fastclear.model.history import read_moves
from fastclear.model.ordering import in_name_order
from fastclear.model.spec import Multiple, Spec, Whole
from fastclear.notes import Note, settle
from fastclear.plan.plan import Plan
from fastclear.questions.day.cases import Outcome, Row, Shocks
from fastclear.questions.day.knock_on import KnockOnSearch, has_knock_on
from fastclear.questions.day.search import Case, Search
from fastclear.questions.day.settlement import Budget, Settler, TooManyCasesError
from fastclear.questions.day.shock import refuse_pnl
from fastclear.questions.day.story import MOST_NAMES
from fastclear.questions.day.verdict import verdicts
from fastclear.results import adequacy as schemas
from fastclear.results.kinds import AdequacyResult
from fastclear.results.tables import build_table
from fastclear.runs.notes import scenario_notes
from fastclear.wording import counted, joined, quoted

TABLES = ("worst", "reverse", "layers", "members", "member_layers")
_AMOUNTS = ("unpaid", "from_links", "beyond_prefunded", "uncovered", "toppled")
_NOTHING_UNPAID: Row = {"groups": [[]]} | dict.fromkeys(_AMOUNTS, 0)


class _Request(Spec):
    defaulters: Annotated[tuple[Annotated[Whole, Field(ge=1, le=10**6)], ...], Field(min_length=1)]
    multiples: Annotated[tuple[Multiple, ...], Field(min_length=1)]

    @field_validator("defaulters", "multiples", mode="before")
    @classmethod
    def _one_or_several(cls, given: Any) -> Any:
        return (
            list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
        )

    @field_validator("defaulters", "multiples")
    @classmethod
    def _in_order(cls, given: tuple[float, ...]) -> tuple[float, ...]:
        return tuple(sorted(set(given)))


def adequacy(
    scenario: ScenarioLike,
    shocks: Any = None,
    defaulters: int | Iterable[int] = (1, 2, 3),
    multiples: float | Iterable[float] = (1, 1.5, 2, 3),
) -> AdequacyResult:
    """Find the groups and the shock that cost each CCP most, and what would exhaust its fund.

    All the defaulters meet the same shock. Margins and funds stay as they are while the shock is
    multiplied. Losses are followed across links and through contagion. Nothing is random, and
    probabilities of default play no part.

    Args:
        scenario: A `Scenario`, a scenario file or a bundled name.
        shocks: A table or file like a history's `moves`: a label, then each class's change in
            value per unit of notional. By default, every day of the scenario's history.
        defaulters: The numbers of defaulting groups to try.
        multiples: What to multiply the shocks by.

    Returns:
        A `Result`. `worst` has the case that leaves most unpaid for each number and multiple, and
        `layers` its waterfall. `reverse` has the smallest multiple that exhausts the prefunded
        layers. `members` and `member_layers` say who pays in the worst cases at a multiple of 1.
        A null `ccp` stands for all of an arrangement's CCPs at once. A number of defaulters
        with too many cases to settle has no rows and no verdict.

    Examples:
        >>> import fastclear as fc
        >>> result = fc.adequacy("clearing-house", defaulters=2, multiples=1)
        >>> len(result.worst["groups"][0])
        2
    """
    request = _Request(defaulters=defaulters, multiples=multiples)
    scenario = as_scenario(scenario)
    plan = Plan(in_name_order(scenario))
    if not any(arrangement.ccps for arrangement in plan.arrangements):
        raise InputError("the scenario has no CCP, and so no fund to test. Add a CCP to it.")
    names, moves, doubts = _shocks(plan, shocks)
    tried = Shocks(scenario, Settler(plan), names, moves)

    rows: dict[str, list[Row]] = {name: [] for name in TABLES}
    answered, searches = _search(tried, request)
    for a, arrangement in enumerate(plan.arrangements):
        for name, row in _arrangement(tried, a, searches[a], answered):
            rows[name].append({"arrangement": arrangement.name} | row)
    tables = {name: build_table(getattr(schemas, name.upper()), rows[name]) for name in TABLES}
    # Cover 2 is the supervisors' question.
    headline = min(answered.defaulters, key=lambda count: abs(count - 2))
    unanswered = list(map(_no_verdict, request.defaulters[len(answered.defaulters) :]))
    noun = "day" if shocks is None and are_dates(names) else "shock"
    details = {
        "summary": [*unanswered, *verdicts(plan, tables, headline, len(names), noun)],
        "shocks": len(names),
        "first_shock": names[0],
        "last_shock": names[-1],
        "headline_defaulters": headline,
    }
    notes = (
        *scenario_notes(scenario),
        *unanswered,
        *doubts,
        *plan.notes,
        *_notes(plan, request, shocks is None),
    )
    return AdequacyResult("adequacy", tables, scenario, notes, details)


def _shocks(plan: Plan, given: Any) -> tuple[list[str], Any, Iterable[str]]:
    """The shocks' names, their moves over the horizon, and any doubts about them."""
    if given is None:
        if plan.history is None:
            raise InputError(
                "the scenario has no [history], so there are no shocks to try. Add one, or give "
                "shocks (--shocks FILE): a table with a column shock and a column of moves for "
                f"each of {listing(plan.scenario.market.class_names)}."
            )
        return plan.history.days, plan.history.moves, ()
    refuse_pnl(plan, "shocks", "Add the shocks to the pnl table as further rows.")
    shocks, to_horizon = read_moves(given, plan.scenario), plan.risk.to_horizon
    scale = 1.0 if plan.history is None else to_horizon
    doubts = list(settle(shocks.notices, plan.scenario.accept))
    for arrangement in plan.arrangements:
        doubts += [
            Note(
                f"shocks-scaled:{ccp.spec.name}",
                f"{ccp.spec.name} in {arrangement.name}: each shock is multiplied by {factor:.4g}, "
                "the square root of the ratio of days, to span the margin period of risk. For the "
                f"shocks as they are written, use a multiple of {1 / factor:.4g}.",
            )
            for ccp in arrangement.ccps
            if abs((factor := scale * ccp.sets.scale) - 1) > 1e-9
        ]
    return shocks.days, shocks.values * scale, doubts


@dataclass
class _Found:
    """What the search finds at some of an arrangement's CCPs."""

    at: list[int]
    worst: dict[float, dict[int, Case | None]] = field(default_factory=dict)  # [multiple][count]
    reverse: dict[int, Case | None] = field(default_factory=dict)  # [count]: for one CCP

    def add(self, search: Search | KnockOnSearch, request: _Request, counts: Sequence[int]) -> None:
        for multiple in sorted({*request.multiples, 1.0}, reverse=True):
            self.worst.setdefault(multiple, {}).update(search.worst(multiple))
        if len(self.at) == 1:
            self.reverse |= {count: search.reverse(count) for count in counts}


def _search(shocks: Shocks, request: _Request) -> tuple[_Request, list[list[_Found]]]:
    """As much of the request as can be finished, and each arrangement's cases by place."""
    plan, counts = shocks.plan, request.defaulters
    found, with_knock_on = [], []
    for a, arrangement in enumerate(plan.arrangements):
        ccps = arrangement.ccps
        places = [_Found([c]) for c in range(len(ccps))]
        if len(ccps) > 1:
            places.append(_Found(list(range(len(ccps)))))
        found.append(places)
        for place in places:
            if has_knock_on(plan, a):
                with_knock_on.append((a, place))
            else:
                search = Search(plan, [ccps[c] for c in place.at], shocks.moves, counts)
                place.add(search, request, counts)
    for done, count in enumerate(counts):
        budget = Budget()
        try:
            for a, place in with_knock_on:
                full = KnockOnSearch(shocks.settler, a, place.at, shocks.moves, count, budget)
                place.add(full, request, [count])
        except TooManyCasesError:
            if not done:
                raise InputError(_no_verdict(count)) from None
            return request.replace(defaulters=counts[:done]), found
    return request, found


def _no_verdict(count: int) -> Note:
    return Note(
        f"too-many-cases:{count}",
        f"There is no verdict on {counted(count, 'defaulter')}: with links or contagion every "
        "set must be settled in full, and there are too many. Give fewer shocks or multiples, or "
        "name the defaulters in stress.",
    )


def _arrangement(
    shocks: Shocks, a: int, places: list[_Found], request: _Request
) -> Iterator[tuple[str, Row]]:
    """Rows, each with the name of its table: for each CCP, and then for all at once."""
    ccps, counts = shocks.plan.arrangements[a].ccps, request.defaulters
    if not ccps:
        return
    reverse: dict[int, list[Row]] = {count: [] for count in counts}
    for ccp, found in zip(ccps, places, strict=False):
        rows = list(_worst_rows(shocks, a, found, request))
        yield from ((name, row | {"ccp": ccp.spec.name}) for name, row in rows)
        for count in counts:
            row: Row = {"defaulters": count, "groups": [[]]}
            if case := found.reverse[count]:
                row |= {"multiple": case.multiple, "exhausted": ccp.spec.name}
                row |= Outcome(shocks, a, found.at, case).named()
            reverse[count].append(row)
            yield "reverse", row | {"ccp": ccp.spec.name}
    yield from rows if len(ccps) == 1 else _worst_rows(shocks, a, places[-1], request)
    # Funds are not pooled, so the CCPs together hold only until the first of them gives out.
    for count in counts:
        yield "reverse", min(reverse[count], key=lambda row: row.get("multiple", np.inf))


def _worst_rows(
    shocks: Shocks, a: int, found: _Found, request: _Request
) -> Iterator[tuple[str, Row]]:
    for count in request.defaulters:
        for multiple in sorted(found.worst):
            case, labels = found.worst[multiple][count], {"defaulters": count, "multiple": multiple}
            outcome = Outcome(shocks, a, found.at, case) if case else None
            if multiple in request.multiples:
                yield "worst", labels | (outcome.worst() if outcome else _NOTHING_UNPAID)
                yield from (
                    ("layers", labels | row) for row in (outcome.layers() if outcome else ())
                )
            if outcome and multiple == 1:
                members, by_layer = outcome.members()
                yield "members", {"defaulters": count} | members
                yield from (("member_layers", {"defaulters": count} | row) for row in by_layer)


def _notes(plan: Plan, request: _Request, of_history: bool) -> Iterator[Note]:
    arrangements = plan.arrangements
    if without := [each.name for each in arrangements if not each.ccps]:
        yield Note("no-ccp", f"There is no CCP, and so no fund to test, in {listing(without)}.")
    ccps = {
        ccp.spec.name + f" under {quoted(each.name)}" * (len(arrangements) > 1): ccp
        for each in arrangements
        for ccp in each.ccps
    }
    if bare := [place for place, ccp in ccps.items() if not ccp.spec.waterfall]:
        yield Note(
            "no-waterfall",
            f"There is no waterfall at {joined(bare, MOST_NAMES)}, so nothing there is prefunded.",
        )
    sized_here = [
        place
        for place, ccp in ccps.items()
        if (rules := ccp.spec.waterfall)
        and rules.cover is not None
        and rules.size is None
        and rules.contributions is None
    ]
    if sized_here and of_history:
        yield Note(
            "sized-in-sample",
            f"The fund of {joined(sized_here, MOST_NAMES)} is sized by cover on these same days, "
            "so they are no independent test of it. Try larger multiples, give other shocks, or "
            "give the actual contributions. Such a fund can still fall short, since a defaulter's "
            "unused contribution leaves with it.",
        )
    if (plan.loss_given_default < 1).any():
        yield Note(
            "net-of-recovery",
            "Unpaid amounts are net of each defaulter's recovery, which would come only later. A "
            "supervisor's test counts none: set recovery to 0 for that.",
        )
    if request.defaulters[-1] > len(plan.group_names):
        yield Note(
            "few-groups", f"At most {len(plan.group_names):,} can default, since there are no more."
        )
