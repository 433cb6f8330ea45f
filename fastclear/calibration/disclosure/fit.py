"""A whole CCP from what it discloses, and from assumptions in place of what it does not."""

from collections.abc import Iterator
from typing import Annotated, NamedTuple

import pyarrow as pa
from pydantic import Field
from scipy import optimize, special

from fastclear.calibration.disclosure.figures import FIELDS
from fastclear.calibration.disclosure.read import Figures, Service, fund_size, left_out
from fastclear.calibration.disclosure.sizes import Sizes, member_sizes, opposite_sides
from fastclear.errors import InputError
from fastclear.model import limits
from fastclear.model.spec import Amount, Confidence, Number, Positive, Share, Spec, Whole
from fastclear.notes import Doubt, Note
from fastclear.plan.margins import unit_quantile
from fastclear.show.amounts import Unit
from fastclear.wording import level, number, percent

_USUAL_CONFIDENCE = 0.995
# The option that takes the place of each figure, and so settles any doubt about it.
_OPTIONS = {
    "members": "members",
    "committed_assessments": "assessment_multiple",
    "kccp": "kccp",
    "margin_confidence": "margin_confidence",
    "stress_cover1_peak": "dof",
    "stress_cover2_peak": "dof",
}
_Correlation = Annotated[Number, Field(ge=-1, le=1)]
# Degrees of freedom. Beyond these a fit says more about the two levels than about the market.
_FATTEST, _THINNEST = 2.5, 6.5
# The same where the user vouches for the level that would else be fitted. At 2 no variance exists.
_FATTEST_IF_GIVEN, _THINNEST_IF_GIVEN = 2.05, 1000.0
_USUAL_DOF = 4.0
_USUAL_STRESS = 0.999
# One five-day period in 200 years: a stress beyond it is not "extreme but plausible".
_RAREST_STRESS = 0.9999
YOU = "You"
_USUAL_MEMBERS = 25
# This changes no loss, since each position is sized from its margin.
_VOLATILITY = 0.01
_OTHER_COMMITMENTS = ("committed_replenishment", "other_committed")
_UNKNOWN = {
    "members": f"The count of members is unknown. {_USUAL_MEMBERS} are assumed; --members sets it.",
    "default_fund_required": "The required fund is not known, so the fund as posted is used.",
    "committed_assessments": "Assessments are not known, so there are none here, and your loss "
    "stops at your contribution. Take --assessment-multiple from the CCP's rulebook.",
    "own_capital_before": "The CCP's capital ahead of the fund is not known, so none is here.",
    "kccp": "K_CCP is not known, so the capital for the fund will not be Basel's figure.",
    "margin_confidence": f"The margin's level is not known, so {level(_USUAL_CONFIDENCE)} is "
    "assumed; --margin-confidence sets it.",
}


class Assumptions(Spec):
    """The options of `fastclear init`. One that is None is disclosed, fitted or as usual."""

    own_contribution: Positive
    own_margin: Amount | None = None
    annual_pd: Share = 0.003
    market_correlation: _Correlation = 0.5
    default_correlation: Share = 0.2
    portfolio_correlation: _Correlation = 0.5
    margin_confidence: Annotated[Confidence, Field(gt=0.5)] | None = None
    stress_confidence: Confidence | None = None
    dof: Annotated[Number, Field(gt=2)] | None = None
    members: Annotated[Whole, Field(ge=2, le=limits.MEMBERS)] | None = None
    assessment_multiple: Amount | None = None
    kccp: Amount | None = None

    def replaces(self, figure: str) -> bool:
        """Whether an option was given in place of this disclosed figure."""
        return figure in _OPTIONS and getattr(self, _OPTIONS[figure]) is not None


class Tail(NamedTuple):
    """A t's degrees of freedom, and the quantiles of loss that margins and the stress stand at.

    `reason` says where they came from, and its code what was fitted.
    """

    dof: float
    confidence: float
    stress: float
    reason: Note


def _fit_tail(service: Figures, assumed: Assumptions, margins: list[float]) -> Tail:
    """The tail at which the largest members' stress loss is as disclosed. `margins` fall with rank.

    That one figure ties three together: the tail, the margin's level and the stress's level. The
    tail is fitted, within the range that markets show. Past its thin end, margins must cover more
    than their stated level, a minimum. Past its fat end, the stress must be rarer than we assumed.
    """
    stated = assumed.margin_confidence or service["margin_confidence"] or _USUAL_CONFIDENCE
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


def figure_notes(service: Service, assumed: Assumptions) -> Iterator[Note]:
    """The notes and doubts on the figures that the scenario will rest on."""
    figures = service.figures
    unused = {"stress_cover1_mean", "stress_cover2_mean", "other_prefunded", "committed_own_funds"}
    unused |= set(filter(assumed.replaces, _OPTIONS))
    if figures["default_fund_required"]:
        unused.add("default_fund_posted")
    if figures["stress_cover2_peak"] is not None:
        unused.add("stress_cover1_peak")
    if figures["committed_assessments"] or assumed.assessment_multiple is not None:
        unused.update(_OTHER_COMMITMENTS)
    for column in (column for column in service.notes if column not in unused):
        for note in service.notes[column]:
            if column == "close_out_days":
                # The period changes no loss, since each position is sized from its margin.
                yield Note(note.code, note)
            elif isinstance(note, Doubt) and column in _OPTIONS:
                yield Doubt(note.code, f"{note} Or give --{_OPTIONS[column].replace('_', '-')}.")
            else:
                yield note
    fund = fund_size(figures)
    other = next((column for column in _OTHER_COMMITMENTS if figures[column]), "")
    may_be_assessments = fund and other and not figures["committed_assessments"]
    if may_be_assessments and assumed.assessment_multiple is None:
        (field,) = FIELDS[other]
        yield Doubt(
            f"assessments:4.1.8:{field}",
            f"{service.name}: field 4.1.8 has no assessments, but field {field} has commitments of "
            f"{figures[other]:,.0f}, where some CCPs put them. If they can be called to meet a "
            f"loss, give --assessment-multiple {figures[other] / fund:.4g}. If they only refill "
            "the fund, give --assessment-multiple 0.",
        )
    is_counted = may_be_assessments and assumed.assessment_multiple
    yield from left_out(service, other if is_counted else "")


class Fit:
    """The members' `contributions` and `margins`, the `tail` and the cap on assessments.

    `service` has the figures of one fund.
    """

    def __init__(self, service: Figures, assumed: Assumptions) -> None:
        self.service = service
        self.assumed = assumed
        fund = fund_size(service)
        self.members = assumed.members or service["members"] or _USUAL_MEMBERS
        self._check(fund)
        own = assumed.own_contribution
        self.contributions = member_sizes(fund, self.members, self._shares("df"), own)
        self.margins = self._margins()
        self.tail = _fit_tail(service, assumed, self.margins.amounts.tolist())
        self.assessment_multiple = assumed.assessment_multiple
        if self.assessment_multiple is None:
            self.assessment_multiple = (service["committed_assessments"] or 0) / fund

    def tables(self) -> dict[str, pa.Table]:
        """The scenario's, with `YOU` first. A position is long or short the market."""
        digits = len(str(self.members - 1))
        names = [YOU, *(f"Member {n:0{digits}}" for n in range(1, self.members))]
        margin = self.margins.own_first
        deviation = margin / unit_quantile(self.tail.confidence, self.tail.dof)
        position = opposite_sides(margin) * deviation / _VOLATILITY
        return {
            "members": pa.table({"member": names, "annual_pd": [0, *[None] * len(names[1:])]}),
            "classes": pa.table({"asset_class": ["portfolio"], "volatility": [_VOLATILITY]}),
            "accounts": pa.table({"account": names, "member": names, "initial_margin": margin}),
            "positions": pa.table({"account": names, "portfolio": position}),
            "fund": pa.table({"member": names, "default_fund": self.contributions.own_first}),
        }

    def _check(self, fund: float) -> None:
        name, total = self.service["service"], self.service["initial_margin"]
        for what, field, figure in (("default fund", "4.1.4", fund), ("margin", "6.1.1", total)):
            if not figure:
                raise InputError(
                    f"{name}: its {what} (field {field}) is missing, and no scenario can be made "
                    "without it. Fill that field in, in a copy of the disclosure."
                )
        if not 2 <= self.members <= limits.MEMBERS:
            raise InputError(f"{name}: it discloses {self.members:,} members. Give --members.")
        for option, own, whole in (
            ("--own-contribution", self.assumed.own_contribution, fund),
            ("--own-margin", self.assumed.own_margin or 0, total),
        ):
            if own >= whole:
                raise InputError(
                    f"{option} is {own:,.0f}, but all members of {name} together hold "
                    f"{whole:,.0f}. Give your own, in {self.service['currency'] or 'its currency'}."
                )

    def _shares(self, of: str) -> dict[int, float]:
        return {n: share for n in (5, 10) if (share := self.service[f"{of}_share_top{n}"])}

    def _margins(self) -> Sizes:
        """Unless the user's margin is given, it has the same rank as the contribution."""
        funds = self.contributions
        known = self.service["initial_margin"], self.members, self._shares("im")
        if self.assumed.own_margin is not None:
            return member_sizes(*known, self.assumed.own_margin)
        ranked = member_sizes(*known)._replace(own=funds.own)
        if funds.own == self.members - 1:
            # The smallest member may be far smaller than the next.
            own = ranked.amounts[-1] * funds.amounts[-1] / funds.amounts[-2]
            smaller = member_sizes(*known, own)
            return smaller if smaller.matched == ranked.matched else ranked
        return ranked

    def notes(self) -> Iterator[Note]:
        """On what was assumed, or could not be matched."""
        for what, of, own, sizes in (
            ("margin", "im", self.assumed.own_margin, self.margins),
            ("contribution", "df", self.assumed.own_contribution, self.contributions),
        ):
            amounts = sizes.amounts
            if own and own < 1e-4 * amounts.mean():
                yield Doubt(
                    f"small:{what}",
                    f"The average {what} is {amounts.mean():,.0f}, and yours only {number(own)}. "
                    f"Give --own-{what} in whole units, not in millions.",
                )
            if not (shares := self._shares(of)) and self.members > 5:
                text = f"No shares of {what}s are known, so sizes are assumed to fall as 1 / rank."
                yield Note(f"assumed:{of}_shares", text)
            for n in (n for n in shares if n < self.members and n not in sizes.matched):
                yield Note(
                    f"unmatched:{of}_share_top{n}",
                    f"The {n} largest hold {percent(amounts[:n].sum() / amounts.sum())} of {what}s "
                    f"here. The disclosed {percent(shares[n])} cannot hold together with the other "
                    "shares, the number of members and your own amount.",
                )
        for column, text in _UNKNOWN.items():
            if self.service[column] is None and not self.assumed.replaces(column):
                yield Note(f"assumed:{column}", text)
