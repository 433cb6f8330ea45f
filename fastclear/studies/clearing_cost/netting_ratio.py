"""The netting ratio r1 from monthly values alone: Ghamami and Glasserman (2016), section 6.1."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, Any, Literal, Self

import numpy as np
import pyarrow as pa
from pydantic import Field, field_validator, model_validator

from fastclear.errors import InputError, raise_if_any, suggestion
from fastclear.model.spec import KeyedError, Name, Number, Share, Spec, Whole
from fastclear.notes import Note, settle
from fastclear.plan.sets import Floats
from fastclear.results.tables import MEMBER, build_table, column, estimate
from fastclear.runtime.threads import default_threads, run_on_threads
from fastclear.show.result import Result
from fastclear.studies.clearing_cost import netting_ratio_kernel as sampling
from fastclear.studies.clearing_cost.monthly_values import MonthlyValues

Variant = Literal["constrained", "unconstrained", "restricted"]

_VARIANT = column("variant", "constrained, unconstrained or restricted", pa.string())
RATIOS = pa.schema(
    [
        MEMBER,
        _VARIANT,
        column("netting", "bilateral netting across classes: full or partial", pa.string()),
        *estimate("netting_ratio", "mean of r1 over the draws"),
    ]
)
SAMPLING = pa.schema(
    [
        MEMBER,
        _VARIANT,
        column("counterparties", "that the member faces", pa.int64()),
        column("proposals", "splits tried, up to the last one needed", pa.int64()),
        column("draws", "accepted splits behind the estimate", pa.int64()),
        column("dropped", "accepted splits that implied a negative variance", pa.int64()),
        *estimate("acceptance_rate", "share of proposals inside the net-to-gross band"),
        *estimate("net_to_gross", "mean net-to-gross ratio of the draws"),
        *estimate(
            "sign_change_rate", "share of draws in which the weights' denominator changes sign"
        ),
    ]
)

CAUTION = Note(
    "mostly-prior",
    "This method mostly returns its prior: markets whose true netting ratios differ more than "
    "tenfold all come back near 4 to 5 under full netting. Standard errors measure sampling noise "
    "alone. Where positions by class are known, take netting_ratio from fastclear.cost instead.",
)
_MOST_AT_ONCE = 1 << 16


class _Options(Spec):
    bilateral_shares: dict[Name, Annotated[Number, Field(gt=0, le=1)]] | None
    members: Annotated[tuple[Name, ...], Field(min_length=1)] | None
    variants: Annotated[tuple[Variant, ...], Field(min_length=1)]
    net_to_gross: tuple[Share, Share]
    draws: Annotated[Whole, Field(ge=2, le=10**7)]
    max_proposals: Annotated[Whole, Field(ge=2, lt=2**62)]
    seed: Annotated[Whole, Field(ge=0, lt=2**64)]
    threads: Annotated[Whole, Field(ge=1, le=1024)] | None

    @field_validator("members", "variants", mode="before")
    @classmethod
    def _one_or_several(cls, given: Any) -> Any:
        return [given] if isinstance(given, str) else given

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.net_to_gross[0] >= self.net_to_gross[1]:
            raise KeyedError(("net_to_gross", "should be (low, high), with low below high."))
        if self.max_proposals < self.draws:
            raise KeyedError(("max_proposals", f"is below draws, {self.draws:,}. Raise it."))
        return self


def calibrate_netting_ratio(
    net_values: Any,
    gross_values: Any,
    *,
    bilateral_shares: Mapping[str, float] | None = None,
    members: Sequence[str] | None = None,
    variants: Sequence[Variant] = ("constrained", "unconstrained", "restricted"),
    net_to_gross: tuple[float, float] = (0.05, 0.25),
    draws: int = 1000,
    max_proposals: int = 1_000_000,
    seed: int = 1,
    threads: int | None = None,
    accept: Sequence[str] = (),
) -> Result:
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
    given: dict[str, Any] = {
        "bilateral_shares": bilateral_shares,
        "members": members,
        "variants": variants,
        "net_to_gross": net_to_gross,
        "draws": draws,
        "max_proposals": max_proposals,
        "seed": seed,
        "threads": threads,
    }
    options = _Options(**given)
    values = MonthlyValues(net_values, gross_values)
    raise_if_any(_unknown_names(options, values))
    shares = np.array([(options.bilateral_shares or {}).get(k, 1.0) for k in values.classes])
    ratios, summaries, notes = [], [], [CAUTION, *settle(values.notices, accept)]
    for member in dict.fromkeys(options.members or values.reporters):
        history, samples = _history(values, member, shares), {}
        for variant in dict.fromkeys(options.variants):
            band = (-np.inf, np.inf) if variant == "unconstrained" else options.net_to_gross
            if band not in samples:
                samples[band] = _sample(history, member, values.names.index(member), band, options)
            accepted, proposals = samples[band]
            full, partial = sampling.FULL, sampling.PARTIAL
            if variant == "restricted":
                full, partial = sampling.RESTRICTED_FULL, sampling.RESTRICTED_PARTIAL
            kept = accepted[np.isfinite(accepted[:, full])]
            keys = {"member": member, "variant": variant}
            for netting, at in (("full", full), ("partial", partial)):
                ratios.append(keys | {"netting": netting} | _mean("netting_ratio", kept[:, at]))
            summary = _summary(kept, len(accepted), proposals)
            summaries.append(keys | summary | {"counterparties": len(history.net)})
            notes += _shortfall(f"{member!r}, {variant}", len(kept), len(accepted), options)
    tables = {"ratios": build_table(RATIOS, ratios), "sampling": build_table(SAMPLING, summaries)}
    details = {"seed": options.seed, "months": len(values.months)}
    return Result("calibrate_netting_ratio", tables, notes=tuple(notes), details=details)


def _unknown_names(options: _Options, values: MonthlyValues) -> Iterator[str]:
    for name in options.members or ():
        if name not in values.names:
            yield f"members: unknown member {name!r}. {suggestion(name, values.names)}"
    if (shares := options.bilateral_shares) is not None:
        for name in values.classes:
            if name not in shares:
                yield f"bilateral_shares: {name!r} has no share. Add it; 1 means none is cleared."


def _history(values: MonthlyValues, member: str, shares: Floats) -> sampling.History:
    net, gross = values.of(member)
    time_scale = 1 / np.sqrt(values.months[1:] - values.months[0])
    changes = (net[:, 1:] - net[:, :1]) * time_scale
    if not changes.any():
        raise InputError(
            f"the net values of {member!r} never change, so it has no risk to compare. "
            "Leave it out with members=[...]."
        )
    return sampling.History(net, gross, shares, time_scale, np.atleast_2d(np.cov(changes)).copy())


def _sample(
    history: sampling.History,
    member: str,
    stream: int,
    band: tuple[float, float],
    options: _Options,
) -> tuple[Floats, int]:
    """The first accepted proposals, and the number of proposals that it took."""
    seed = int(np.uint64(options.seed).astype(np.int64))
    sampler, lanes = sampling.Sampler(seed, stream, *band), options.threads or default_threads()
    accepted, wanted, tried, size = [], options.draws, 0, options.draws
    least, most = np.inf, -np.inf
    while wanted and tried < options.max_proposals:
        size = min(size, _MOST_AT_ONCE, options.max_proposals - tried)
        out = _evaluate(history, sampler, tried, size, lanes)
        found = out[:, sampling.NET_TO_GROSS]
        inside = np.flatnonzero((band[0] <= found) & (found <= band[1]))[:wanted]
        accepted.append(out[inside])
        wanted -= len(inside)
        tried += size if wanted else int(inside[-1]) + 1
        least, most, size = min(least, found.min()), max(most, found.max()), 2 * size
    if wanted == options.draws:
        seen = (
            f"They ran from {least:.3g} to {most:.3g}. Widen net_to_gross, raise max_proposals"
            if most > 0
            else "Its net values are never positive, so every ratio is 0. Check their sign"
        )
        raise InputError(
            f"{member!r}: none of {tried:,} proposals had a net-to-gross ratio between "
            f'{band[0]:g} and {band[1]:g}. {seen}, use variants=["unconstrained"], or leave it '
            "out with members=[...]."
        )
    return np.concatenate(accepted), tried


def _evaluate(
    history: sampling.History, sampler: sampling.Sampler, first: int, count: int, lanes: int
) -> Floats:
    out = np.empty((count, sampling.COLUMNS))
    run_on_threads(
        lambda: sampling.evaluate_lanes(history, sampler, first, out, lanes),
        lambda lane: sampling.evaluate_lane(history, sampler, first, out, lane, lanes),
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
        **_mean("net_to_gross", kept[:, sampling.NET_TO_GROSS]),
        **_mean("sign_change_rate", kept[:, sampling.SIGN_CHANGE]),
    }


def _shortfall(who: str, kept: int, accepted: int, options: _Options) -> Iterator[Note]:
    if accepted < options.draws:
        yield Note(
            "few-draws",
            f"{who}: only {accepted:,} of {options.max_proposals:,} proposals were accepted, "
            f"short of {options.draws:,} draws. Raise max_proposals for more.",
        )
    if not kept:
        yield Note(
            "no-draws",
            f"{who}: every accepted draw implied a negative variance, so there is no estimate.",
        )
