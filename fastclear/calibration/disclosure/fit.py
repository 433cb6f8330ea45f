"""A whole CCP from what it discloses, and from assumptions in place of what it does not."""

from collections.abc import Iterator
from dataclasses import dataclass

from fastclear.calibration.disclosure.assumptions import OPTIONS, USUAL_CONFIDENCE, Assumptions
from fastclear.calibration.disclosure.read import Figures, Service, fund_size, left_out
from fastclear.calibration.disclosure.sizes import Sizes, member_sizes, opposite_sides
from fastclear.calibration.disclosure.tail import Tail, fit_tail
from fastclear.errors import InputError
from fastclear.model import limits
from fastclear.notes import Doubt, Note
from fastclear.plan.margins import unit_quantile
from fastclear.tables.series import Floats
from fastclear.wording import level, number, percent

YOU = "You"
_USUAL_MEMBERS = 25
_OTHER_COMMITMENTS = {"committed_replenishment": "4.1.9", "other_committed": "4.1.10"}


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
    unused |= set(filter(assumed.replaces, OPTIONS))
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
            elif isinstance(note, Doubt) and column in OPTIONS:
                yield Doubt(note.code, f"{note} Or give --{OPTIONS[column].replace('_', '-')}.")
            else:
                yield note
    fund = fund_size(figures)
    counted = ""
    other = next((column for column in _OTHER_COMMITMENTS if figures[column]), None)
    if fund and other and not figures["committed_assessments"]:
        if assumed.assessment_multiple is None:
            field = _OTHER_COMMITMENTS[other]
            yield Doubt(
                f"assessments:4.1.8:{field}",
                f"{service.name}: field 4.1.8 has no assessments, but field {field} has "
                f"commitments of {figures[other]:,.0f}, where some CCPs put them. If they can be "
                f"called to meet a loss, give --assessment-multiple {figures[other] / fund:.4g}. "
                "If they only refill the fund, give --assessment-multiple 0.",
            )
        elif assumed.assessment_multiple:
            counted = other
    yield from left_out(service, counted)


def fit_service(service: Figures, assumed: Assumptions) -> Fit:
    """`service` has the figures of one fund."""
    fund = fund_size(service)
    members = assumed.members or service["members"] or _USUAL_MEMBERS
    _check(service, assumed, fund, members)
    funds = member_sizes(fund, members, _shares(service, "df"), assumed.own_contribution)
    margins = _margins(service, assumed, funds)
    margin = margins.own_first
    tail = fit_tail(service, assumed, margins.amounts.tolist())
    deviation = opposite_sides(margin) * margin / unit_quantile(tail.confidence, tail.dof)
    calls = assumed.assessment_multiple
    if calls is None:
        calls = (service["committed_assessments"] or 0) / fund
    return Fit(
        names=[YOU, *(f"Member {n:0{len(str(members - 1))}}" for n in range(1, members))],
        margin=margin,
        contribution=funds.own_first,
        deviation=deviation,
        tail=tail,
        assessment_multiple=calls,
        notes=list(_notes(service, assumed, funds, margins)),
    )


def _check(service: Figures, assumed: Assumptions, fund: float, members: int) -> None:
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


def _shares(service: Figures, of: str) -> dict[int, float]:
    return {n: share for n in (5, 10) if (share := service[f"{of}_share_top{n}"])}


def _margins(service: Figures, assumed: Assumptions, funds: Sizes) -> Sizes:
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


def _notes(service: Figures, assumed: Assumptions, funds: Sizes, margins: Sizes) -> Iterator[Note]:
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
        "margin_confidence": f"The margin's level is not known, so {level(USUAL_CONFIDENCE)} is "
        "assumed; --margin-confidence sets it.",
    }.items():
        if service[column] is None and not assumed.replaces(column):
            yield Note(f"assumed:{column}", text)
