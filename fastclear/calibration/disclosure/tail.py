"""The tail of losses at which the largest members' stress loss over margin is as disclosed.

That one figure ties three together: the tail, the margin's level and the stress's level. The tail
is fitted, within the range that markets show. Past its thin end, margins must cover more than
their stated level, which is a minimum. Past its fat end, the stress must be rarer than we assumed.
"""

from typing import NamedTuple

from scipy import optimize, special

from fastclear.calibration.disclosure.assumptions import USUAL_CONFIDENCE, Assumptions
from fastclear.calibration.disclosure.read import Figures
from fastclear.errors import InputError
from fastclear.notes import Note
from fastclear.show.amounts import Unit
from fastclear.wording import level, number, percent

# Degrees of freedom. Beyond these a fit says more about the two levels than about the market.
_FATTEST, _THINNEST = 2.5, 6.5
# The same where the user vouches for the level that would else be fitted. At 2 no variance exists.
_FATTEST_IF_GIVEN, _THINNEST_IF_GIVEN = 2.05, 1000.0
_USUAL_DOF = 4.0
_USUAL_STRESS = 0.999
# One five-day period in 200 years: a stress beyond it is not "extreme but plausible".
_RAREST_STRESS = 0.9999


class Tail(NamedTuple):
    """A t's degrees of freedom, and the quantiles of loss that margins and the stress stand at.

    `reason` says where they came from, and its code what was fitted.
    """

    dof: float
    confidence: float
    stress: float
    reason: Note


def fit_tail(service: Figures, assumed: Assumptions, margins: list[float]) -> Tail:
    """`margins` fall with rank."""
    stated = assumed.margin_confidence or service["margin_confidence"] or USUAL_CONFIDENCE
    stress = assumed.stress_confidence or _USUAL_STRESS
    cover = 2 if service["stress_cover2_peak"] is not None else 1
    disclosed = service[f"stress_cover{cover}_peak"]
    largest = sum(margins[:cover])
    if disclosed is None:
        dof = assumed.dof or _USUAL_DOF
        text = f"No tail can be fitted without a stress loss. dof = {dof:g} is assumed."
        return Tail(dof, stated, stress, Note("assumed:tail", text))

    def stress_loss(dof: float) -> float:
        multiple = special.stdtrit(dof, stress) / special.stdtrit(dof, stated)
        return float(largest * max(multiple - 1, 0))

    amount = Unit(service["currency"]).amount(disclosed)
    peak = f"the peak Cover {cover} stress loss of {amount}"
    target = f"{peak}, taken as a {level(stress)} loss"
    thinnest = _THINNEST_IF_GIVEN if assumed.margin_confidence else _THINNEST
    fattest = _FATTEST_IF_GIVEN if assumed.stress_confidence else _FATTEST
    is_mild = disclosed < stress_loss(max(thinnest, assumed.dof or 0))
    if assumed.dof and (assumed.margin_confidence or not is_mild):
        text = f"The tail is as given. It gives {stress_loss(assumed.dof):,.0f} for {target}."
        return Tail(assumed.dof, stated, stress, Note("assumed:tail", text))
    if stress <= stated:
        raise InputError(
            "a stress loss lies beyond margin, so --stress-confidence must be above the margin's "
            f"confidence, which is {stated:g}."
        )
    if not is_mild and disclosed <= stress_loss(fattest):
        root = optimize.brentq(lambda dof: stress_loss(dof) - disclosed, fattest, thinnest)
        text = (
            f"The tail, a t with {number(root, 3)} degrees of freedom, is fitted to {target} "
            f"where margins cover {level(stated)}."
        )
        return Tail(round(root, 6), stated, stress, Note("fitted:tail", text))

    dof = assumed.dof or (thinnest if is_mild else fattest)
    multiple = 1 + disclosed / largest
    misfit = (
        f"If margins cover {level(stated)}, no plausible tail fits {target}: a t with {dof:g} "
        f"degrees of freedom gives {stress_loss(dof):,.0f}."
    )
    if is_mild:
        if assumed.margin_confidence:
            raise InputError(f"{misfit} Leave out --margin-confidence, or give a tail with --dof.")
        covered = round(float(special.stdtr(dof, special.stdtrit(dof, stress) / multiple)), 9)
        text = f"{misfit} That tail is kept, and margins are fitted to cover {percent(covered, 4)}."
        return Tail(dof, covered, stress, Note("fitted:margin", text))
    rarer = float(special.stdtr(dof, special.stdtrit(dof, stated) * multiple))
    if assumed.stress_confidence or rarer > _RAREST_STRESS:
        raise InputError(f"{misfit} Give a higher --stress-confidence, or a tail with --dof.")
    text = f"{misfit} That tail is kept, and the stress is fitted as a {percent(rarer, 4)} loss."
    return Tail(dof, stated, rarer, Note("fitted:stress", text))
