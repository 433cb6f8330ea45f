"""Who gains and who loses. Every question that says so asks `verdict_columns`."""

from typing import Any, NamedTuple

import numpy as np

from fastclear.estimate import Estimate, cells
from fastclear.plan.sets import Flags, Floats
from fastclear.runs.notes import HANDFUL

# At two standard errors, a market of 25 would often name a member whose loss does not change.
SURE = 3
# A loss from a handful of paths leaves the verdict open, unless the change is this many times
# all that such a loss could be.
_DWARFS = 10
# Values are 32-bit floats, which cannot tell a smaller change, as a share of the loss, from none.
_ROUNDING = 1e-5
# A smaller share of a member's loss does not show in a rounded percentage.
_MATERIAL = 0.005
# As good as all, given the errors.
_ALL = 0.99


class Standing(NamedTuple):
    """What the verdicts on one arrangement rest on, by member. Changes are from the first."""

    expected_loss: Estimate
    doubt: Floats  # how far `expected_loss` may be out, where too few paths reached the member
    change: Estimate
    change_if_shared: Estimate

    @property
    def is_thin(self) -> Flags:
        """The members whose expected loss rests on a handful of paths, or none."""
        loss = self.expected_loss
        return (HANDFUL * loss.se**2 > loss.value**2) | (self.doubt > loss.value)


def if_shared(change: Estimate, torn_up: Estimate, uncovered: Estimate) -> Estimate:
    """Members' changes after a tear-up, given the rises in their shares and in all that is left.

    Where no member survives, nobody can share. If that is all there is to the falls, none counts.
    """
    change += torn_up
    unshared = uncovered - torn_up.total()
    falls = -np.minimum(change.value, 0).sum()
    is_hollow = unshared.value > SURE * unshared.se and unshared.value > _ALL * falls
    return change * np.where(change.value > 0, 1.0, 0.0) if is_hollow else change


def directions(first: Standing, this: Standing) -> Floats:
    """The verdicts if there were no noise: -1 gains, 1 loses, 0 neither."""
    worse = np.maximum(this.change.value, this.change_if_shared.value)
    return np.where(np.abs(worse) > _ROUNDING * first.expected_loss.value, np.sign(worse), 0.0)


def verdict_columns(first: Standing, this: Standing) -> dict[str, Any]:
    """The columns of `comparison` for one arrangement.

    A member is judged on the worse of two changes: that in its own loss, and that once survivors
    share what is uncovered. `basis` names the column that was the worse.
    """
    change = this.change
    shared = this.change_if_shared
    before = first.expected_loss.value
    dust = _ROUNDING * before
    doubt = first.doubt + this.doubt
    unknown = _DWARFS * (_most_if_thin(first) + _most_if_thin(this))

    def sure(estimate: Estimate, sign: int) -> Flags:
        return sign * estimate.value > SURE * estimate.se + doubt + unknown + dust

    falls = sure(change, -1)
    rises = sure(change, 1)
    rises_if_shared = sure(shared, 1)
    gains = falls & sure(shared, -1)
    loses = rises | rises_if_shared
    same = np.abs(change.value) + SURE * change.sampling_error + doubt + unknown <= dust
    cases = [gains, loses, same | (this is first)]
    verdict = np.select(cases, ["gains", "loses", "unchanged"], "undecided")

    vanishes = shared.value + dust >= SURE * shared.sampling_error
    cases = [falls & vanishes, unknown > SURE * np.nan_to_num(change.se), falls]
    why = np.select(cases, ["uncovered", "few paths", "shared noise"], "noise")

    is_worse = shared.value > change.value + _MATERIAL * before
    decides = np.where(rises, rises_if_shared & is_worse, is_worse | loses | (falls & ~gains))
    known = ~np.isnan(change.value)
    null = np.array(None)
    return cells(change=change, change_if_shared=shared) | {
        "verdict": np.where(known, verdict, null),
        "reason": np.where(known & (verdict == "undecided"), why, null),
        "basis": np.where(known, np.where(decides, "change_if_shared", "change"), null),
    }


def _most_if_thin(standing: Standing) -> Floats:
    loss = standing.expected_loss
    return np.where(standing.is_thin, loss.value + SURE * loss.se + standing.doubt, 0)
