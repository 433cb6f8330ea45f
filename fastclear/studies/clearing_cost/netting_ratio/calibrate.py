"""The netting ratio r1 from monthly values alone: Ghamami and Glasserman (2016), section 6.1."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from fastclear.errors import InputError, raise_if_any, suggestion
from fastclear.model.arguments import Several, checked
from fastclear.model.spec import Name, Number, Share, Whole
from fastclear.notes import Note, settle
from fastclear.runtime.threads import default_threads, run_on_threads
from fastclear.studies.clearing_cost.netting_ratio import kernel
from fastclear.studies.clearing_cost.netting_ratio.monthly_values import Floats, MonthlyValues
from fastclear.studies.clearing_cost.netting_ratio.result import CAUTION, NettingRatioResult

Variant = Literal["constrained", "unconstrained", "restricted"]

_MOST_AT_ONCE = 1 << 16
_SOME = Field(min_length=1)


@checked
def calibrate_netting_ratio(
    net_values: Any,
    gross_values: Any,
    *,
    bilateral_shares: Mapping[Name, Annotated[Number, Field(gt=0, le=1)]] | None = None,
    members: Annotated[Several[Name], _SOME] | None = None,
    variants: Annotated[Several[Variant], _SOME] = ("constrained", "unconstrained", "restricted"),
    net_to_gross: tuple[Share, Share] = (0.05, 0.25),
    draws: Annotated[Whole, Field(ge=2, le=10**7)] = 1000,
    max_proposals: Annotated[Whole, Field(ge=2, lt=2**62)] = 1_000_000,
    seed: Annotated[Whole, Field(ge=0, lt=2**64)] = 1,
    threads: Annotated[Whole, Field(ge=1, le=1024)] | None = None,
    accept: Sequence[str] = (),
) -> NettingRatioResult:
    """Estimate r1, cleared over bilateral risk, by splitting net values over classes at random.

    **This method mostly returns its prior.** On synthetic markets whose true full-netting r1
    differs more than tenfold it answers 4 to 5 throughout (`fastclear study clearing-cost`), and
    its standard errors measure sampling noise alone. Where positions by class are known, prefer
    `fastclear.cost(scenario).comparison["netting_ratio"]`, which is exact.

    Args:
        net_values: A table of `member, counterparty, month, net_value` (receivable less payable).
            One side's report serves both sides, and two reports are averaged.
        gross_values: A table of `member, counterparty, asset_class, month, gross_value`.
        bilateral_shares: The uncleared share of every class. By default, all of each.
        members: Whom to calibrate. By default, those in the `member` column of `net_values`.
        variants: "constrained" accepts a split whose net-to-gross ratio lies in `net_to_gross`;
            "unconstrained" accepts all; "restricted" is constrained, and imputes correlations from
            the net values.
        net_to_gross: The lowest and highest ratio of net to gross value to accept.
        draws: How many accepted splits to average.
        max_proposals: The most splits to try. If none is accepted, `InputError` is raised.
        seed: Decides the splits.
        threads: By default, all CPUs.
        accept: The codes of any doubts about the tables that are right as they stand.

    Returns:
        A result with the tables `ratios` and `sampling`. It does not depend on `threads` or on the
        order of the rows.

    Examples:
        >>> from fastclear.studies.clearing_cost import calibrate_netting_ratio, stand_in
        >>> net_values, gross_values = stand_in(seed=1)  # synthetic
        >>> fit = calibrate_netting_ratio(net_values, gross_values, variants=["unconstrained"])
        >>> fit.sampling["acceptance_rate"][0].as_py()
        1.0
    """
    if net_to_gross[0] >= net_to_gross[1]:
        raise InputError("net_to_gross: should be (low, high), with low below high.")
    if max_proposals < draws:
        raise InputError(f"max_proposals: is below draws, {draws:,}. Raise it.")
    values = MonthlyValues(net_values, gross_values)
    raise_if_any(_unknown_names(members or (), bilateral_shares, values))
    shares = np.array([(bilateral_shares or {}).get(k, 1.0) for k in values.classes])
    signed_seed = int(np.uint64(seed).astype(np.int64))
    notes = [CAUTION, *settle(values.notices, accept)]
    ratios = []
    summaries = []
    for member in dict.fromkeys(members or values.reporters):
        history = _history(values, member, shares)
        samples = {}
        for variant in dict.fromkeys(variants):
            band = (-np.inf, np.inf) if variant == "unconstrained" else net_to_gross
            if band not in samples:
                sampler = kernel.Sampler(signed_seed, values.names.index(member), *band)
                samples[band] = _sample(history, sampler, member, draws, max_proposals, threads)
            accepted, proposals = samples[band]
            full, partial = kernel.FULL, kernel.PARTIAL
            if variant == "restricted":
                full, partial = kernel.RESTRICTED_FULL, kernel.RESTRICTED_PARTIAL
            kept = accepted[np.isfinite(accepted[:, full])]
            keys = {"member": member, "variant": variant}
            for netting, at in (("full", full), ("partial", partial)):
                ratios.append(keys | {"netting": netting} | _mean("netting_ratio", kept[:, at]))
            summary = _summary(kept, len(accepted), proposals)
            summaries.append(keys | summary | {"counterparties": len(history.net)})
            notes += _shortfall(
                f"{member!r}, {variant}", len(kept), len(accepted), draws, proposals
            )
    tables = {
        "ratios": NettingRatioResult.ratios.build(ratios),
        "sampling": NettingRatioResult.sampling.build(summaries),
    }
    details = {"seed": seed, "months": len(values.months)}
    return NettingRatioResult("calibrate_netting_ratio", tables, None, tuple(notes), details)


def _unknown_names(
    members: Sequence[str], shares: Mapping[str, float] | None, values: MonthlyValues
) -> Iterator[str]:
    for name in members:
        if name not in values.names:
            yield f"members: unknown member {name!r}. {suggestion(name, values.names)}"
    for name in values.classes:
        if shares is not None and name not in shares:
            yield f"bilateral_shares: {name!r} has no share. Add it; 1 means none is cleared."


def _history(values: MonthlyValues, member: str, shares: Floats) -> kernel.History:
    net, gross = values.of(member)
    time_scale = 1 / np.sqrt(values.months[1:] - values.months[0])
    changes = (net[:, 1:] - net[:, :1]) * time_scale
    if not changes.any():
        raise InputError(
            f"the net values of {member!r} never change, so it has no risk to compare. "
            "Leave it out with members=[...]."
        )
    return kernel.History(net, gross, shares, time_scale, np.atleast_2d(np.cov(changes)).copy())


def _sample(
    history: kernel.History,
    sampler: kernel.Sampler,
    member: str,
    draws: int,
    max_proposals: int,
    threads: int | None,
) -> tuple[Floats, int]:
    """The first accepted proposals, and the number of proposals that it took."""
    accepted = []
    wanted = size = draws
    tried = 0
    least, most = np.inf, -np.inf
    while wanted and tried < max_proposals:
        size = min(size, _MOST_AT_ONCE, max_proposals - tried)
        out = _evaluate(history, sampler, tried, size, threads or default_threads())
        found = out[:, kernel.NET_TO_GROSS]
        inside = np.flatnonzero((sampler.low <= found) & (found <= sampler.high))[:wanted]
        accepted.append(out[inside])
        wanted -= len(inside)
        tried += size if wanted else int(inside[-1]) + 1
        least = min(least, found.min())
        most = max(most, found.max())
        size *= 2
    if wanted == draws:
        seen = (
            f"They ran from {least:.3g} to {most:.3g}. Widen net_to_gross, raise max_proposals"
            if most > 0
            else "Its net values are never positive, so every ratio is 0. Check their sign"
        )
        text = (
            f"{member!r}: none of {tried:,} proposals had a net-to-gross ratio between "
            f'{sampler.low:g} and {sampler.high:g}. {seen}, use variants=["unconstrained"], or '
            "leave it out with members=[...]."
        )
        raise InputError(Note("none-accepted", text))
    return np.concatenate(accepted), tried


def _evaluate(
    history: kernel.History, sampler: kernel.Sampler, first: int, count: int, lanes: int
) -> Floats:
    out = np.empty((count, kernel.COLUMNS))
    run_on_threads(
        lambda: kernel.evaluate_lanes(history, sampler, first, out, lanes),
        lambda lane: kernel.evaluate_lane(history, sampler, first, out, lane, lanes),
        lanes,
    )
    return out


def _mean(name: str, values: Floats) -> dict[str, Any]:
    count = len(values)
    return {
        name: values.mean() if count else None,
        f"{name}_se": values.std(ddof=1) / np.sqrt(count) if count > 1 else None,
    }


def _summary(kept: Floats, accepted: int, proposals: int) -> dict[str, Any]:
    rate = accepted / proposals
    return {
        "proposals": proposals,
        "draws": len(kept),
        "dropped": accepted - len(kept),
        "acceptance_rate": rate,
        "acceptance_rate_se": np.sqrt(rate * (1 - rate) / proposals),
        **_mean("net_to_gross", kept[:, kernel.NET_TO_GROSS]),
        **_mean("sign_change_rate", kept[:, kernel.SIGN_CHANGE]),
    }


def _shortfall(who: str, kept: int, accepted: int, draws: int, proposals: int) -> Iterator[Note]:
    if accepted < draws:
        yield Note(
            "few-draws",
            f"{who}: only {accepted:,} of {proposals:,} proposals were accepted, "
            f"short of {draws:,} draws. Raise max_proposals for more.",
        )
    if not kept:
        yield Note(
            "no-draws",
            f"{who}: every accepted draw implied a negative variance, so there is no estimate.",
        )
