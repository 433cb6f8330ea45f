"""A whole CCP from what it discloses, and from assumptions in place of what it does not."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import Field
from scipy import optimize, special

from fastclear.calibration.disclosure.read import Service, left_out
from fastclear.calibration.disclosure.sizes import Sizes, member_sizes, opposite_sides
from fastclear.errors import InputError
from fastclear.model import limits
from fastclear.model.spec import Amount, Confidence, Number, Positive, Share, Spec, Whole
from fastclear.notes import Doubt, Note
from fastclear.plan.margins import unit_quantile
from fastclear.plan.sets import Floats
from fastclear.wording import level, number, percent

YOU = "You"
# The fattest and the thinnest t that is fitted. At 2 a variance no longer exists.
_FATTEST, _THINNEST = 2.05, 1000.0
_USUAL_DOF, _USUAL_MEMBERS, _USUAL_CONFIDENCE = 4.0, 25, 0.995
# The Principles for financial market infrastructures allow no lower margin (principle 6).
_LOWEST_CONFIDENCE = 0.99
# The option that takes the place of each figure, and so settles any doubt about it.
_OPTIONS = {
    "members": "members",
    "committed_assessments": "assessment_multiple",
    "kccp": "kccp",
    "margin_confidence": "margin_confidence",
    "stress_cover1_peak": "dof",
    "stress_cover2_peak": "dof",
}
_OTHER_COMMITMENTS = {"committed_replenishment": "4.1.9", "other_committed": "4.1.10"}
_Correlation = Annotated[Number, Field(ge=-1, le=1)]


class Assumptions(Spec):
    """What a member knows of itself, and what no disclosure says: `fastclear init`'s options."""

    own_contribution: Positive
    own_margin: Amount | None = None
    annual_pd: Share = 0.003
    market_correlation: _Correlation = 0.5
    default_correlation: Share = 0.2
    portfolio_correlation: _Correlation = 0.5
    margin_confidence: Annotated[Confidence, Field(gt=0.5)] | None = None
    stress_confidence: Confidence = 0.999
    dof: Annotated[Number, Field(gt=2)] | None = None
    members: Annotated[Whole, Field(ge=2, le=limits.MEMBERS)] | None = None
    assessment_multiple: Amount | None = None
    kccp: Amount | None = None


class Tail(NamedTuple):
    """Degrees of freedom, or None for a normal tail, and the quantile of loss that margins cover.

    `reason` says where they came from, and its code what was fitted.
    """

    dof: float | None
    confidence: float
    reason: Note


@dataclass(frozen=True)
class Fit:
    """Arrays are by member, with `YOU` first. `deviation` is signed: long or short the market."""

    names: list[str]
    margin: Floats
    contribution: Floats
    deviation: Floats
    tail: Tail
    assessment_multiple: float
    notes: list[Note]


def figure_notes(service: Service, assumed: Assumptions) -> Iterator[Note]:
    """The notes and doubts on the figures that the scenario will rest on."""
    figures = service.figures
    unused = {"stress_cover1_mean", "stress_cover2_mean", "other_prefunded", "committed_own_funds"}
    unused |= {
        column for column, option in _OPTIONS.items() if getattr(assumed, option) is not None
    }
    if figures["default_fund_required"]:
        unused.add("default_fund_posted")
    if figures["stress_cover2_peak"] is not None:
        unused.add("stress_cover1_peak")
    if figures["committed_assessments"] or assumed.assessment_multiple is not None:
        unused |= _OTHER_COMMITMENTS.keys()
    for column in (column for column in service.notes if column not in unused):
        for note in service.notes[column]:
            if column == "close_out_days":
                # The period changes no loss, since each position is sized from its margin.
                yield Note(note.code, note)
            elif isinstance(note, Doubt) and column in _OPTIONS:
                yield Doubt(note.code, f"{note} Or give --{_OPTIONS[column].replace('_', '-')}.")
            else:
                yield note
    fund, counted = figures["default_fund_required"] or figures["default_fund_posted"], ""
    elsewhere = [column for column in _OTHER_COMMITMENTS if figures[column]]
    if fund and elsewhere and not figures["committed_assessments"]:
        amount = figures[elsewhere[0]]
        if assumed.assessment_multiple is None:
            yield Doubt(
                f"assessments:4.1.8:{_OTHER_COMMITMENTS[elsewhere[0]]}",
                f"{service.name}: field 4.1.8 has no assessments, but field "
                f"{_OTHER_COMMITMENTS[elsewhere[0]]} has commitments of {amount:,.0f}, where some "
                f"CCPs put them. If they can be called to meet a loss, give --assessment-multiple "
                f"{amount / fund:.4g}. If they only refill the fund, give --assessment-multiple 0.",
            )
        elif assumed.assessment_multiple:
            counted = elsewhere[0]
    yield from left_out(service, counted)


def fit_service(service: Mapping[str, Any], assumed: Assumptions) -> Fit:
    """`service` has the figures of one fund."""
    fund = service["default_fund_required"] or service["default_fund_posted"]
    members = assumed.members or service["members"] or _USUAL_MEMBERS
    _check(service, assumed, fund, members)
    funds = member_sizes(fund, members, _shares(service, "df"), assumed.own_contribution)
    margins = _margins(service, assumed, funds)

    def you_first(sizes: Sizes) -> Floats:
        assert sizes.own is not None
        return np.append(sizes.amounts[sizes.own], np.delete(sizes.amounts, sizes.own))

    margin, tail = you_first(margins), _tail(service, assumed, margins.amounts)
    deviation = opposite_sides(margin) * margin / unit_quantile(tail.confidence, tail.dof)
    calls = assumed.assessment_multiple
    if calls is None:
        calls = (service["committed_assessments"] or 0) / fund
    names = [YOU, *(f"Member {n:0{len(str(members - 1))}}" for n in range(1, members))]
    notes = list(_notes(service, assumed, funds, margins))
    return Fit(names, margin, you_first(funds), deviation, tail, calls, notes)


def _check(service: Mapping[str, Any], assumed: Assumptions, fund: Any, members: int) -> None:
    name, total = service["service"], service["initial_margin"]
    for what, field, figure in (("default fund", "4.1.4", fund), ("margin", "6.1.1", total)):
        if not figure:
            raise InputError(
                f"{name}: its {what} (field {field}) is missing, and no scenario can be made "
                "without it. Fill that field in, in a copy of the disclosure."
            )
    if not 2 <= members <= limits.MEMBERS:
        raise InputError(f"{name}: it discloses {members:,} members. Give a count with --members.")
    for option, own, whole in (
        ("--own-contribution", assumed.own_contribution, fund),
        ("--own-margin", assumed.own_margin or 0, total),
    ):
        if own >= whole:
            raise InputError(
                f"{option} is {own:,.0f}, but all members of {name} together hold {whole:,.0f}. "
                f"Give your own, in {service['currency'] or 'the currency of the disclosure'}."
            )


def _shares(service: Mapping[str, Any], of: str) -> dict[int, float]:
    return {n: share for n in (5, 10) if (share := service[f"{of}_share_top{n}"])}


def _margins(service: Mapping[str, Any], assumed: Assumptions, funds: Sizes) -> Sizes:
    """Unless the user's margin is given, it has the same rank as the contribution."""
    known = service["initial_margin"], len(funds.amounts), _shares(service, "im")
    if assumed.own_margin is not None:
        return member_sizes(*known, assumed.own_margin)
    ranked = member_sizes(*known)._replace(own=funds.own)
    if funds.own == len(funds.amounts) - 1:
        # The smallest member may be far smaller than the next.
        smaller = member_sizes(*known, ranked.amounts[-1] * funds.amounts[-1] / funds.amounts[-2])
        return smaller if smaller.matched == ranked.matched else ranked
    return ranked


def _tail(service: Mapping[str, Any], assumed: Assumptions, margins: Floats) -> Tail:
    """The t at which the largest members' stressed losses beyond margin are as disclosed.

    Where no t gives that at the margin's stated level, the nearest does at another level.
    """
    stated = assumed.margin_confidence or service["margin_confidence"] or _USUAL_CONFIDENCE
    cover = 2 if service["stress_cover2_peak"] is not None else 1
    disclosed, largest = service[f"stress_cover{cover}_peak"], float(margins[:cover].sum())

    def stress_loss(dof: float | None) -> float:
        ratio = unit_quantile(assumed.stress_confidence, dof) / unit_quantile(stated, dof)
        return largest * max(ratio - 1, 0)

    if disclosed is None:
        usual = assumed.dof or _USUAL_DOF
        text = f"No tail can be fitted without a stress loss. dof = {usual:g} is assumed."
        return Tail(usual, stated, Note("assumed:tail", text))
    unit = f" {service['currency']}" if service["currency"] else ""
    target = (
        f"the peak Cover {cover} stress loss of {disclosed:,.0f}{unit}, taken as a "
        f"{level(assumed.stress_confidence)} loss"
    )
    is_mild = disclosed < stress_loss(_THINNEST)
    if assumed.dof is not None and (assumed.margin_confidence or not is_mild):
        text = f"The tail is as given. It gives {stress_loss(assumed.dof):,.0f} for {target}."
        return Tail(assumed.dof, stated, Note("assumed:tail", text))
    if assumed.stress_confidence <= stated:
        raise InputError(
            "a stress loss lies beyond margin, so --stress-confidence must be above the margin's "
            f"confidence, which is {stated:g}."
        )
    if stress_loss(_THINNEST) <= disclosed <= stress_loss(_FATTEST):
        root = optimize.brentq(lambda dof: stress_loss(dof) - disclosed, _FATTEST, _THINNEST)
        text = (
            f"The tail, a t with {number(root, 3)} degrees of freedom, is fitted to {target} "
            f"where margins cover {level(stated)}."
        )
        return Tail(round(root, 6), stated, Note("fitted:tail", text))
    nearest, shape = (None, "a normal tail") if is_mild else (_FATTEST, "the fattest t")
    misfit = (
        f"No tail fits {target}, if margins cover {level(stated)}: even {shape} gives "
        f"{stress_loss(nearest):,.0f}."
    )
    dof, ratio = assumed.dof or nearest, 1 + disclosed / largest
    if dof is None:
        true = special.ndtr(special.ndtri(assumed.stress_confidence) / ratio)
    else:
        true = special.stdtr(dof, special.stdtrit(dof, assumed.stress_confidence) / ratio)
    if assumed.margin_confidence is not None:
        raise InputError(
            f"{misfit} Leave out --margin-confidence to have it fitted, or give another "
            "--stress-confidence, or a tail with --dof."
        )
    if true < _LOWEST_CONFIDENCE and not is_mild:
        raise InputError(f"{misfit} Give a higher --stress-confidence, or a tail with --dof.")
    text = f"{misfit} So the margins' true level is fitted instead: {percent(true, 4)}, with "
    if dof is None:
        text += "a normal tail. That may make the rarest losses far too small; --dof sets another."
    else:
        text += f"dof = {dof:g}."
    return Tail(dof, round(float(true), 9), Note("fitted:margin", text))


def _notes(
    service: Mapping[str, Any], assumed: Assumptions, funds: Sizes, margins: Sizes
) -> Iterator[Note]:
    members = len(funds.amounts)
    for what, own, sizes in (
        ("contribution", assumed.own_contribution, funds),
        ("margin", assumed.own_margin, margins),
    ):
        if own and own < 1e-4 * sizes.amounts.mean():
            yield Doubt(
                f"small:{what}",
                f"The average {what} is {sizes.amounts.mean():,.0f}, and yours only {number(own)}. "
                f"Give --own-{what} in whole units, not in millions.",
            )
    for of, what, sizes in (("im", "margin", margins), ("df", "the fund", funds)):
        if not (shares := _shares(service, of)) and members > 5:
            text = f"No shares of {what} are known, so sizes are assumed to fall as 1 / rank."
            yield Note(f"assumed:{of}_shares", text)
        for n in (n for n in shares if n < members and n not in sizes.matched):
            yield Note(
                f"unmatched:{of}_share_top{n}",
                f"The {n} largest hold {percent(sizes.amounts[:n].sum() / sizes.amounts.sum())} of "
                f"{what} here. The disclosed {percent(shares[n])} cannot hold together with the "
                "other shares, the number of members and your own amount.",
            )
    for column, text in {
        "members": f"The number of members is not known. {members} are assumed; --members sets it.",
        "default_fund_required": "The required fund is not known, so the fund as posted is used.",
        "committed_assessments": "Assessments are not known, so there are none here, and your loss "
        "stops at your contribution. Take --assessment-multiple from the CCP's rulebook.",
        "own_capital_before": "The CCP's capital ahead of the fund is not known, so none is here.",
        "kccp": "K_CCP is not known, so the capital for the fund will not be Basel's figure.",
        "margin_confidence": f"The margin's level is not known, so {level(_USUAL_CONFIDENCE)} is "
        "assumed; --margin-confidence sets it.",
    }.items():
        given = column in _OPTIONS and getattr(assumed, _OPTIONS[column]) is not None
        if service[column] is None and not given:
            yield Note(f"assumed:{column}", text)
