"""Whether a verdict holds when a generated network is drawn again from other seeds."""

import numpy as np

from fastclear.estimate import Estimate
from fastclear.model.network import turned
from fastclear.model.scenario import Scenario
from fastclear.plan.plan import Plan
from fastclear.plan.sets import Floats
from fastclear.questions.losses.answer import Answer, Request
from fastclear.questions.losses.means import find_answer
from fastclear.questions.losses.verdicts import directions
from fastclear.sampling.workers import Workers

# By default this many networks are tried,
_NETWORKS = 8
# unless the market has more members than this.
_LARGE = 200
# Of other networks only the direction of each change is wanted, which takes less precision.
_LOOSER = 2


def is_drawn(scenario: Scenario) -> bool:
    """A ladder, like given positions, has no seed."""
    network = scenario.market.network
    return network is not None and network.notionals is not None


def other_seeds(scenario: Scenario, networks: int | None) -> list[int]:
    """The seeds that follow the scenario's own."""
    if (network := scenario.market.network) is None or not is_drawn(scenario):
        return []
    slow = len(scenario.market.members) > _LARGE or scenario.contagion is not None
    usual = 1 if slow or len(scenario.arrangements) == 1 else _NETWORKS
    return [(network.seed + n) % 2**64 for n in range(1, networks or usual)]


def redrawn(plan: Plan, request: Request, seed: int, workers: Workers) -> tuple[Floats, int]:
    """The directions of the changes on another network, and the paths that they took."""
    market = plan.scenario.market
    assert market.network is not None
    # It has the same totals, and so needs no check that this one has not passed.
    other = market._with(network=market.network._with(seed=seed))
    other._books = {None: turned(market.book, seed, market.member_names, market.class_names)}
    rough = request._replace(
        precision=min(_LOOSER * request.precision, 0.5),
        tails=False,
        causes=False,
        signs_only=True,
    )
    answer = find_answer(Plan(plan.scenario._with(market=other), like=plan), rough, workers)
    return _directions(answer), answer.paths


def add_agreement(answer: Answer, others: list[Floats]) -> None:
    """The share of networks on which each change points the same way."""
    ways = np.array([_directions(answer), *others])
    shares = (ways == ways[0]).mean(axis=0)
    errors = np.sqrt(shares * (1 - shares) / (len(others) or np.nan))
    for figures, share, error in zip(answer.figures, shares, errors, strict=True):
        figures.members["share_of_networks"] = Estimate(share, error)


def _directions(answer: Answer) -> Floats:
    return np.array([directions(answer.figures[0].standing, x.standing) for x in answer.figures])
