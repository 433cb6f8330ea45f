"""Positions generated for a market that cannot see who faces whom."""

from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from fastclear.model import limits
from fastclear.model.positions import Positions, tidy_positions
from fastclear.model.spec import Share, Spec, Whole


class Network(Spec):
    """Either gross `notionals` spread by maximum entropy, or `shape="ladder"`."""

    shape: Literal["ladder"] | None = None
    notionals: Any = None
    net_share: Share = 0.05
    seed: Annotated[Whole, Field(ge=0, lt=2**64)] = 1

    def generate(self, members: list[str], classes: list[str]) -> Positions:
        """The positions among these members."""
        if self.shape is None:
            raise NotImplementedError
        return _ladder(len(members), len(classes))


def _ladder(members: int, classes: int) -> Positions:
    """Each member is long one unit of every class against each member listed after it."""
    count = members * (members - 1) // 2 * classes
    limits.check_limit(count, limits.POSITIONS, "positions", "Use fewer members or classes.")
    first, second = np.repeat(np.triu_indices(members, 1), classes, axis=1)
    return tidy_positions(first, second, np.arange(count) % classes, np.ones(count))
