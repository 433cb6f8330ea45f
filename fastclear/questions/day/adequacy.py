"""`adequacy`: Cover 2, the worst groups on the worst shock, and what exhausts a fund."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from itertools import chain
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from fastclear.errors import InputError, listing
from fastclear.io.scenario_file import ScenarioLike, as_scenario
from fastclear.model.arguments import Several, checked
from fastclear.model.days import are_dates
from fastclear.model.ordering import in_name_order
from fastclear.model.spec import Multiple, Whole
from fastclear.model.waterfall import Waterfall
from fastclear.notes import Note
from fastclear.plan.plan import Plan
from fastclear.questions.day.cases import Outcome, Shocks
from fastclear.questions.day.cover import dated_books
from fastclear.questions.day.cover_tables import cover_rows
from fastclear.questions.day.given_shocks import GivenShocks
from fastclear.questions.day.headline import headline, standings
from fastclear.questions.day.knock_on import KnockOnSearch, has_knock_on
from fastclear.questions.day.past_plan import past_plans
from fastclear.questions.day.result import AdequacyResult
from fastclear.questions.day.search import Case, Search
from fastclear.questions.day.settlement import Row
from fastclear.questions.day.shock import Budget, TooManyCasesError
from fastclear.questions.day.verdict import Verdict
from fastclear.questions.day.words import MOST_NAMES
from fastclear.runs.notes import scenario_notes
from fastclear.wording import counted, joined, quoted

_AMOUNTS = ("unpaid", "from_links", "beyond_prefunded", "uncovered", "toppled")
_NOTHING_UNPAID: Row = {"groups": [[]]} | dict.fromkeys(_AMOUNTS, 0)
_Count = Annotated[Whole, Field(ge=1, le=10**6)]


@checked
def adequacy(
    scenario: ScenarioLike,
    shocks: Any = None,
    defaulters: Annotated[Several[_Count], Field(min_length=1)] = (1, 2, 3),
    multiples: Annotated[Several[Multiple], Field(min_length=1)] = (1, 1.5, 2, 3),
    *,
    shock_pnl: Any = None,
    with_history: bool = False,
) -> AdequacyResult:
    """Test each CCP's Cover 2 on each date of its book, and find what would exhaust its fund.

    Cover 2 is the largest loss over margin of two groups on one shock, with no contribution and
    no recovery. The latest date is also settled in full, and no shock feeds a margin or a fund.

    All the defaulters meet the same shock. Margins and funds stay as they are while the shock is
    multiplied. Losses are followed across links and through contagion. Nothing is random, and
    probabilities of default play no part.

    Args:
        scenario: A `Scenario`, a scenario file or a bundled name.
        shocks: A table or file like a history's `moves`: a label, then each class's change in
            value per unit of notional. By default, every day of the scenario's history.
        defaulters: The numbers of defaulting groups to try.
        multiples: What to multiply the shocks by.
        shock_pnl: A table or file like a CCP's `pnl`: each account's gain on each named shock. It
            adds to what `shocks` does to positions.
        with_history: Tries these shocks beside the history's days, and not in their place.

    Returns:
        A `Result`. `cover` has each date's Cover 2 loss, and why it changed. `shocks`, `groups`,
        `accounts` and `drivers` take the latest date's apart.
        `worst` has the case that leaves most unpaid for each number and multiple, and
        `layers` its waterfall. `reverse` has the smallest multiple that exhausts the prefunded
        layers. `members` and `member_layers` say who pays in the worst cases at a multiple of 1.
        A null `ccp` stands for several CCPs of an arrangement at once. A number of
        defaulters with too many cases to settle has no rows and no verdict.

    Examples:
        >>> import fastclear as fc
        >>> result = fc.adequacy("clearing-house", defaulters=2, multiples=1)
        >>> len(result.worst["groups"][0])
        2
    """
    scenario = as_scenario(scenario)
    plan = Plan(in_name_order(scenario))
    if not plan.ccps:
        raise InputError("the scenario has no CCP, and so no fund to test. Add a CCP to it.")
    given = GivenShocks(plan, shocks, shock_pnl, with_history)
    *books, (today, _) = dated_books(scenario)
    latest = given.on(plan, today)
    names = latest.names
    tried = Shocks(scenario, *latest)
    asked = sorted(set(defaulters))
    multiples = sorted(set(multiples))
    counts, places = _search(tried, asked, multiples)
    with closing(past_plans(in_name_order(book) for _, book in books)) as plans:
        earlier = ((date, given.on(next(plans), date)) for date, _ in books)
        covers = list(cover_rows(chain(earlier, [(today, latest)])))
    declared = AdequacyResult.declared()
    rows: dict[str, list[Row]] = {name: [] for name in declared}
    for table, row in chain(covers, _settled_rows(tried, places, counts, multiples)):
        rows[table].append(row)
    tables = {name: table.build(rows[name]) for name, table in declared.items()}

    # Cover 2 is the supervisors' question.
    main = min(counts, key=lambda count: abs(count - 2))
    noun = "day" if not given.are_own and are_dates(names) else "shock"
    few = {1: f"the one {noun} given", 2: f"both {noun}s"}
    every = few.get(len(names), f"all {counted(len(names), noun)}")
    verdict = Verdict(plan, tables, main, every)
    unanswered = [_no_verdict(count) for count in asked[len(counts) :]]
    summary = [*unanswered, headline(standings(scenario, tables, main)), *verdict.cover()]
    for a, (*_, whole) in places.items():
        if case := whole.worst[1][main]:
            summary.append(" ".join(verdict.who_pays(Outcome(tried, a, whole.at, case))))
        else:
            summary.append(verdict.nothing_unpaid(plan.arrangements[a]))
    details = {
        "summary": summary,
        "shock_count": len(names),
        "first_shock": names[0],
        "last_shock": names[-1],
        "headline_defaulters": main,
    }
    own = _notes(plan, asked[-1], of_history=not given.are_own)
    notes = (*scenario_notes(scenario), *unanswered, *given.notes, *plan.notes, *own)
    return AdequacyResult("adequacy", tables, scenario, notes, details)


@dataclass
class _Found:
    """What the search finds at some of an arrangement's CCPs."""

    at: list[int]
    worst: dict[float, dict[int, Case | None]] = field(default_factory=dict)  # [multiple][count]
    reverse: dict[int, Case | None] = field(default_factory=dict)  # [count]: for one CCP

    def add(
        self, search: Search | KnockOnSearch, counts: Sequence[int], multiples: Sequence[float]
    ) -> None:
        for multiple in sorted({*multiples, 1.0}, reverse=True):
            self.worst.setdefault(multiple, {}).update(search.worst(multiple))
        if len(self.at) == 1:
            self.reverse |= {count: search.reverse(count) for count in counts}


def _search(
    shocks: Shocks, counts: list[int], multiples: Sequence[float]
) -> tuple[list[int], dict[int, list[_Found]]]:
    """The counts that can be finished, and each arrangement's cases: by CCP, and last for all."""
    plan = shocks.plan
    found: dict[int, list[_Found]] = {}
    with_knock_on = []
    for a, arrangement in enumerate(plan.arrangements):
        if not (ccps := arrangement.ccps):
            continue
        found[a] = [_Found([c]) for c in range(len(ccps))]
        if len(ccps) > 1:
            found[a].append(_Found(list(range(len(ccps)))))
        for place in found[a]:
            if has_knock_on(plan, a):
                with_knock_on.append((a, place))
            else:
                search = Search(plan, [ccps[c] for c in place.at], shocks.moves, counts)
                place.add(search, counts, multiples)
    for done, count in enumerate(counts):
        budget = Budget()
        try:
            for a, place in with_knock_on:
                place.add(KnockOnSearch(shocks, a, place.at, count, budget), [count], multiples)
        except TooManyCasesError:
            if not done:
                raise InputError(_no_verdict(count)) from None
            return counts[:done], found
    return counts, found


def _no_verdict(count: int) -> Note:
    return Note(
        f"too-many-cases:{count}",
        f"There is no verdict on {counted(count, 'defaulter')}: with links or contagion every "
        "set must be settled in full, and there are too many. Give fewer shocks or multiples, or "
        "name the defaulters in stress.",
    )


def _settled_rows(
    shocks: Shocks, places: dict[int, list[_Found]], counts: list[int], multiples: Sequence[float]
) -> Iterator[tuple[str, Row]]:
    """Each arrangement has rows for each CCP and then, if it has several, for all at once."""
    for a, found in places.items():
        arrangement = shocks.plan.arrangements[a]
        names = [ccp.spec.name for ccp in arrangement.ccps]
        reverse: dict[int, list[Row]] = {count: [] for count in counts}
        for name, place in zip([*names, None], found, strict=False):
            for count in counts:
                where = {"arrangement": arrangement.name, "ccp": name, "defaulters": count}
                for table, row in _worst_rows(shocks, a, place, count, multiples):
                    yield table, where | row
                if name is None:
                    # Funds are not pooled, so the CCPs hold only until the first is exhausted.
                    row = min(reverse[count], key=lambda row: row.get("multiple", np.inf))
                elif case := place.reverse[count]:
                    row = Outcome(shocks, a, place.at, case).named()
                    row |= {"multiple": case.multiple, "exhausted": name}
                else:
                    row = {"groups": [[]]}
                reverse[count].append(row)
                yield "reverse", where | row


def _worst_rows(
    shocks: Shocks, a: int, found: _Found, count: int, multiples: Sequence[float]
) -> Iterator[tuple[str, Row]]:
    """Rows, each with the name of its table."""
    for multiple in sorted(found.worst):
        label = {"multiple": multiple}
        if (case := found.worst[multiple][count]) is None:
            if multiple in multiples:
                yield "worst", label | _NOTHING_UNPAID
            continue
        outcome = Outcome(shocks, a, found.at, case)
        if multiple in multiples:
            yield "worst", label | outcome.worst()
            yield from (("layers", label | row) for row in outcome.layers())
        if multiple == 1:
            members, by_layer = outcome.members()
            yield "members", members
            yield from (("member_layers", row) for row in by_layer)


def _is_sized_by_cover(rules: Waterfall | None) -> bool:
    return bool(rules and rules.cover is not None and rules.size is rules.contributions is None)


def _notes(plan: Plan, most: int, *, of_history: bool) -> Iterator[Note]:
    arrangements = plan.arrangements
    if without := [each.name for each in arrangements if not each.ccps]:
        yield Note("no-ccp", f"There is no CCP, and so no fund to test, in {listing(without)}.")
    ccps = {
        f"{ccp.spec.name} under {quoted(each.name)}" if arrangements[1:] else ccp.spec.name: ccp
        for each in arrangements
        for ccp in each.ccps
    }
    if bare := [place for place, ccp in ccps.items() if not ccp.spec.waterfall]:
        yield Note(
            "no-waterfall",
            f"There is no waterfall at {joined(bare, MOST_NAMES)}, so nothing there is prefunded.",
        )
    sized_here = [place for place, ccp in ccps.items() if _is_sized_by_cover(ccp.spec.waterfall)]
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
            "Unpaid amounts and the reverse stress are net of each defaulter's recovery, which "
            "would come only later. The Cover 2 loss counts none.",
        )
    if most > len(plan.group_names):
        yield Note(
            "few-groups", f"At most {len(plan.group_names):,} can default, since there are no more."
        )
