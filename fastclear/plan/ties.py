"""The one rule for a tie: resources that equal a loss meet it.

A margin or a fund that comes from a history equals some day's loss, and so do round numbers in a
table. Rounding must not turn that into a breach. So an excess counts only if it is more than a
small share of the amounts that it came from.
"""

import numpy as np

from fastclear.plan.sets import Floats

# That share, for sums in double precision and in single. Each leaves room for any order of adding.
TIE, SINGLE_TIE = 1e-10, 1e-6


def past_ties(excess: Floats, size: Floats) -> Floats:
    """The `excess` of losses over resources, or 0 if they are met. `size` is by first axis."""
    return np.where(TIE * size < excess.T, excess.T, 0.0).T
