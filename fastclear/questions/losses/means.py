"""Answer for one network by the best means that the scenario allows."""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from functools import partial

from fastclear.model.arrangement import Arrangement
from fastclear.plan.parts import ArrangementPlan
from fastclear.plan.plan import Plan
from fastclear.questions.losses.answer import Answer, Request
from fastclear.questions.losses.expected import Expected
from fastclear.questions.losses.tails import TailPaths
from fastclear.questions.losses.weighted import add_survivors, with_contagion
from fastclear.sampling.workers import Workers


def find_answer(plan: Plan, request: Request, workers: Workers) -> Answer:
    """The plan must be in the order of names."""
    tails = None
    if plan.scenario.contagion is not None:
        tails = TailPaths(plan, request, workers) if request.tails else None
        answer = with_contagion(plan, request, workers)
    else:
        # Integrating and aiming are mostly Python, so the other CPUs draw the tails meanwhile.
        positions = len(plan.risk.size)
        with workers.aside(partial(Expected, plan), [request], positions) as made:
            tails = TailPaths(plan, request, workers) if request.tails else None
            (expected,) = made
        expected.sample(workers)
        answer = expected.answer()
        add_survivors(answer, request, workers)
    if tails:
        tails.add_to(answer)
    return answer


def find_answers(plans: Sequence[Plan], request: Request, workers: Workers) -> list[Answer]:
    """For plans that differ in their arrangements alone, all on the same paths. No tails."""
    known: list[tuple[str, Arrangement]] = []
    distinct: list[ArrangementPlan] = []
    for each in (each for plan in plans for each in plan.arrangements):
        if (each.name, each.spec) not in known:
            ccps = tuple(replace(ccp, arrangement=len(distinct)) for ccp in each.ccps)
            known.append((each.name, each.spec))
            distinct.append(replace(each, ccps=ccps))
    whole = copy(plans[0])
    whole.arrangements = tuple(distinct)
    expected = Expected(whole, request, workers)
    expected.sample(workers)
    answers = []
    for plan in plans:
        chosen = [known.index((each.name, each.spec)) for each in plan.arrangements]
        answers.append(replace(expected.answer(chosen), plan=plan))
        add_survivors(answers[-1], request, workers)
    return answers
