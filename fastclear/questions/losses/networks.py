"""Whether a verdict holds when a generated network is drawn again from other seeds."""

import numpy as np

from fastclear.estimate import Estimate, cells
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


def agreement(
    own: Answer, seeds: list[int], request: Request, workers: Workers
) -> list[dict[str, Floats]]:
    """For each arrangement, the share of networks on which each change points the same way."""
    scenario = own.plan.scenario
    market = own.plan.scenario.market
    if market.network is None or not is_drawn(scenario):
        return [{} for _ in own.figures]
    cap = request.max_paths or max(own.paths, _ENOUGH_PATHS)
    loose = min(_LOOSER * request.precision, 0.5)
    rough = Request(
        request.settings, loose, cap, tails=False, signs_only=True, member=request.member
    )
    ways = [_directions(own)]
    for seed in seeds:
        workers.expect((len(seeds) - len(ways)) * own.paths // _LOOSER)
        redrawn = scenario.replace(market=market.replace(network=market.network.replace(seed=seed)))
        ways.append(_directions(find_answer(redrawn, rough, workers)))
    shares = (np.array(ways) == ways[0]).mean(axis=0)
    errors = np.sqrt(shares * (1 - shares) / (len(seeds) or np.nan))
    return [cells(share_of_networks=Estimate(*x)) for x in zip(shares, errors, strict=True)]


def _directions(answer: Answer) -> Floats:
    return np.array([directions(answer.figures[0].standing, x.standing) for x in answer.figures])
