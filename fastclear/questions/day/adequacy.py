"""`adequacy`: Cover 2, the worst groups on the worst shock, and what exhausts a fund."""

from collections.abc import Iterator
from contextlib import closing
from typing import Annotated, Any

from pydantic import Field

from fastclear.errors import InputError, listing
from fastclear.io.scenario_file import ScenarioLike, as_scenario
from fastclear.model.arguments import Several, checked
from fastclear.model.ordering import in_name_order
from fastclear.model.spec import Multiple, Whole
from fastclear.model.waterfall import Waterfall
from fastclear.notes import Note
from fastclear.plan.plan import Plan
from fastclear.questions.day.cases import case_rows, case_story, find_cases
from fastclear.questions.day.cover import cover_rows
from fastclear.questions.day.given_shocks import GivenShocks
from fastclear.questions.day.result import AdequacyResult
from fastclear.questions.day.screening import ScreenedPlan
from fastclear.questions.day.standing import Standing, ccp_words, headline, standings
from fastclear.questions.day.story import MOST_NAMES
from fastclear.questions.day.tables import built
from fastclear.runs.notes import scenario_notes
from fastclear.wording import counted, joined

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
    plan = ScreenedPlan(in_name_order(scenario))
    if not plan.ccps:
        raise InputError("the scenario has no CCP, and so no fund to test. Add a CCP to it.")
    given = GivenShocks(plan, shocks, shock_pnl, with_history)
    asked = sorted(set(defaulters))
    multiples = sorted(set(multiples))
    cases = find_cases(given.latest, asked, multiples)
    counts = sorted({found.defaulters for found in cases})
    unanswered = [_no_verdict(count) for count in asked[len(counts) :]]
    if not counts:
        raise InputError(unanswered[0])
    with closing(given.by_date()) as dates:
        tables = built(AdequacyResult, [*cover_rows(dates), *case_rows(scenario, cases, multiples)])

    # Cover 2 is the supervisors' question.
    main = min(counts, key=lambda count: abs(count - 2))
    ccps = standings(scenario, tables, main)
    # An arrangement's last search is of all its CCPs.
    whole = {found.search.a: found for found in cases if found.defaulters == main}
    stories = [case_story(scenario, found) for found in whole.values()]
    names = given.latest.names
    details = {
        "summary": [*unanswered, headline(ccps), *map(Standing.reverse, ccps), *stories],
        "shock_count": len(names),
        "first_shock": names[0],
        "last_shock": names[-1],
        "headline_defaulters": main,
    }
    own = _notes(plan, asked[-1], of_history=not given.are_own)
    notes = (*scenario_notes(scenario), *unanswered, *given.notes, *plan.notes, *own)
    return AdequacyResult("adequacy", tables, scenario, notes, details)


def _no_verdict(count: int) -> Note:
    return Note(
        f"too-many-cases:{count}",
        f"There is no verdict on {counted(count, 'defaulter')}: with links or contagion every "
        "set must be settled in full, and there are too many. Give fewer shocks or multiples, or "
        "name the defaulters in stress.",
    )


def _is_sized_by_cover(rules: Waterfall | None) -> bool:
    if rules is None or rules.cover is None:
        return False
    return rules.size is None and rules.contributions is None


def _notes(plan: Plan, most: int, *, of_history: bool) -> Iterator[Note]:
    arrangements = plan.arrangements
    if without := [each.name for each in arrangements if not each.ccps]:
        yield Note("no-ccp", f"There is no CCP, and so no fund to test, in {listing(without)}.")
    ccps = {ccp_words(plan.scenario, x.name, c.spec.name): c for x in arrangements for c in x.ccps}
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
