"""Whether a verdict holds when a generated network is drawn again from other seeds."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from fastclear.estimate import Estimate, cells
from fastclear.model.network import turned
from fastclear.model.scenario import Scenario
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
# Nor do they get more paths than the scenario's own, or than this.
_ENOUGH_PATHS = 2**20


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


def with_seed(scenario: Scenario, seed: int) -> Scenario:
    """The same totals on another network, which needs no check that this one has not passed."""
    market = scenario.market
    assert market.network is not None
    other = market._with(network=market.network._with(seed=seed))
    other._books = {None: turned(market.book, seed, market.member_names, market.class_names)}
    return scenario._with(market=other)


class Redrawn(NamedTuple):
    """What another network says."""

    directions: Floats
    paths: int
    capped: bool


def redrawn(
    scenario: Scenario, request: Request, seed: int, workers: Workers, cap: int = _ENOUGH_PATHS
) -> Redrawn:
    rough = Request(
        request.settings,
        precision=min(_LOOSER * request.precision, 0.5),
        max_paths=request.max_paths or cap,
        tails=False,
        signs_only=True,
        member=request.member,
    )
    answer = find_answer(with_seed(scenario, seed), rough, workers)
    return Redrawn(_directions(answer), answer.paths, answer.capped)


def agreement(
    own: Answer, seeds: list[int], others: Iterable[Redrawn], request: Request, workers: Workers
) -> list[dict[str, Floats]]:
    """For each arrangement, the share of networks on which each change points the same way."""
    scenario = own.plan.scenario
    if not is_drawn(scenario):
        return [{} for _ in own.figures]
    ways = [_directions(own)]
    for seed, other in zip(seeds, others, strict=True):
        workers.count(other.paths, len(seeds) - len(ways))
        # It was started before the scenario's own paths were known.
        if other.capped and own.paths > _ENOUGH_PATHS and request.max_paths is None:
            other = redrawn(scenario, request, seed, workers, own.paths)
        ways.append(other.directions)
    shares = (np.array(ways) == ways[0]).mean(axis=0)
    errors = np.sqrt(shares * (1 - shares) / (len(seeds) or np.nan))
    return [cells(share_of_networks=Estimate(*x)) for x in zip(shares, errors, strict=True)]


def _directions(answer: Answer) -> Floats:
    return np.array([directions(answer.figures[0].standing, x.standing) for x in answer.figures])
