"""The designs that no other beats on both yearly cost and losses.

A CCP's own capital leaves as much unpaid as before, and so would look like waste against
`expected_unpaid`. Against members' losses, a CCP that covers nothing would look best. So the loss
is all that is unpaid beyond that capital, whether members bear it or it is uncovered.
"""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from fastclear.estimate import Estimate
from fastclear.model.keys import Path
from fastclear.plan.sets import Flags, Floats
from fastclear.questions.losses.judged import estimates
from fastclear.questions.losses.verdicts import SURE

LOSS = "loss_beyond_capital"
# These describe an arrangement, but are assumed or reported. A shorter close-out would always win.
_NOT_CHOSEN = ("period_days", "k_ccp")
# Relative differences that are ties. Values are 32-bit floats, and costs come from closed forms.
_SAME_LOSS = 1e-5
_SAME_COST = 1e-9


def is_design(paths: Sequence[Path]) -> bool:
    """Whether a key sets only what a designer can choose, and nothing of the world."""
    return all(path[0] == "arrangements" and path[-1] not in _NOT_CHOSEN for path in paths)


def with_frontier(summary: pa.Table, held_equal: Sequence[str]) -> pa.Table:
    """The summary with its `on_frontier`. Rows compete if they agree in the keys `held_equal`."""
    cost = summary["cost"].to_numpy()
    loss = estimates(summary, LOSS)
    columns = [summary[key].to_pylist() for key in held_equal]
    worlds: dict[tuple[object, ...], list[int]] = {}
    for row in np.flatnonzero(~np.isnan(cost + loss.value)).tolist():
        worlds.setdefault(tuple(column[row] for column in columns), []).append(row)
    flags = np.full(len(summary), None)
    for rows in worlds.values():
        flags[rows] = ~_beaten(cost[rows], loss.at(rows))
    place = summary.column_names.index("on_frontier")
    return summary.set_column(place, summary.field(place), pa.array(flags.tolist(), pa.bool_()))


def _beaten(cost: Floats, loss: Estimate) -> Flags:
    """Whether another is surely better in one way, and surely no worse in the other."""
    # A loss that no path showed has no error, and may be anything.
    reach = SURE * np.where(np.isnan(loss.se), np.inf, loss.se)
    order = np.argsort(cost)
    # The lowest upper bound among the cheapest 0, 1, 2... designs.
    best = np.minimum.accumulate(np.append(np.inf, (loss.value + reach)[order]))
    of_cheaper = best[np.searchsorted(cost[order], cost * (1 - _SAME_COST))]
    of_no_dearer = best[np.searchsorted(cost[order], cost * (1 + _SAME_COST), side="right")]
    least = np.maximum(loss.value - reach, 0)
    return (of_cheaper <= least * (1 + _SAME_LOSS)) | (of_no_dearer < least * (1 - _SAME_LOSS))
