"""The netting ratio r1 from monthly values alone: Ghamami and Glasserman (2016), section 6.1."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cache, partial
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from fastclear.errors import InputError, raise_if_any, suggestion
from fastclear.model.arguments import Several, checked
from fastclear.model.spec import Name, Number, Share, Whole
from fastclear.notes import Note, settle
from fastclear.runtime.threads import default_threads, map_on_threads
from fastclear.studies.clearing_cost.netting_ratio import splits
from fastclear.studies.clearing_cost.netting_ratio.monthly_values import MonthlyValues
from fastclear.studies.clearing_cost.netting_ratio.result import CAUTION, NettingRatioResult
from fastclear.studies.clearing_cost.netting_ratio.splits import Floats, History

Variant = Literal["constrained", "unconstrained", "restricted"]

_MOST_WEIGHTS_AT_ONCE = 1 << 20
_WORTH_A_THREAD = 1 << 19
_ANY = (-np.inf, np.inf)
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
    notes = [CAUTION, *settle(values.notices, accept)]
    time_scale = np.append(0, 1 / np.sqrt(values.months[1:] - values.months[0]))
    signed_seed = int(np.uint64(seed).astype(np.int64))
    ratios = []
    summaries = []
    for member in dict.fromkeys(members or values.reporters):
        net, gross = values.of(member)
        stream = values.names.index(member)
        history = History(net, gross, shares, time_scale, seed=signed_seed, stream=stream)
        sample = cache(partial(_sample, history, member, draws, max_proposals, threads))
        for variant in dict.fromkeys(variants):
            accepted, proposals = sample(_ANY if variant == "unconstrained" else net_to_gross)
            found, cleared, bilateral, sign_change, by_class, *imputed = accepted
            if variant == "restricted":
                cleared, bilateral = imputed
            with np.errstate(divide="ignore", invalid="ignore"):
                kept = np.isfinite(cleared / bilateral)
            keys = {"member": member, "variant": variant}
            for netting, risk in (("full", bilateral), ("partial", by_class)):
                ratio = _mean("netting_ratio", cleared[kept] / risk[kept])
                ratios.append(keys | {"netting": netting} | ratio)
            rate = len(kept) / proposals
            summary = keys | {
                "counterparties": len(net),
                "proposals": proposals,
                "draws": int(kept.sum()),
                "dropped": int((~kept).sum()),
                "acceptance_rate": rate,
                "acceptance_rate_se": np.sqrt(rate * (1 - rate) / proposals),
                **_mean("net_to_gross", found[kept]),
                **_mean("sign_change_rate", sign_change[kept]),
            }
            summaries.append(summary)
            notes += _shortfall(summary, draws)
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


def _sample(
    history: History, member: str, draws: int, most: int, threads: int | None, band: Sequence[float]
) -> tuple[Floats, int]:
    """A column for each of the first accepted proposals, and how many were tried.

    The rows are its figures, its bilateral risk under partial netting, and its imputed risks.
    """
    accepted = []
    wanted = size = draws
    tried = 0
    lowest, highest = np.inf, -np.inf
    while wanted and tried < most:
        size = min(size, most - tried, 1 + _MOST_WEIGHTS_AT_ONCE // history.gross[:, 0].size)
        figures, deviations = _evaluate(history, band, tried, size, threads)
        found = figures[:, splits.NET_TO_GROSS]
        inside = np.flatnonzero((band[0] <= found) & (found <= band[1]))[:wanted]
        deviations = deviations[inside]
        risks = deviations.sum(axis=(1, 2)), *splits.imputed_risks(history, deviations)
        accepted.append(np.vstack([figures[inside].T, *risks]))
        wanted -= len(inside)
        tried += size if wanted else int(inside[-1]) + 1
        lowest = min(lowest, found.min())
        highest = max(highest, found.max())
        size *= 2
    if wanted == draws:
        seen = (
            f"They ran from {lowest:.3g} to {highest:.3g}. Widen net_to_gross, raise max_proposals"
            if highest > 0
            else "Its net values are never positive, so every ratio is 0. Check their sign"
        )
        text = (
            f"{member!r}: none of {tried:,} proposals had a net-to-gross ratio between "
            f'{band[0]:g} and {band[1]:g}. {seen}, use variants=["unconstrained"], or '
            "leave it out with members=[...]."
        )
        raise InputError(Note("none-accepted", text))
    return np.hstack(accepted), tried


def _evaluate(
    history: History, band: Sequence[float], first: int, count: int, threads: int | None
) -> tuple[Floats, Floats]:
    threads = min(threads or default_threads(), 1 + count * history.gross.size // _WORTH_A_THREAD)
    figures = np.zeros((count, splits.COLUMNS))
    deviations = np.empty((count, *history.gross[:, 0].shape))

    def fill(thread: int) -> None:
        rows = slice(count * thread // threads, count * (thread + 1) // threads)
        splits.evaluate(history, band, first + rows.start, figures[rows], deviations[rows])

    map_on_threads(fill, range(threads))
    return figures, deviations


def _mean(name: str, values: Floats) -> dict[str, Any]:
    count = len(values)
    return {
        name: values.mean() if count else None,
        f"{name}_se": values.std(ddof=1) / np.sqrt(count) if count > 1 else None,
    }


def _shortfall(row: dict[str, Any], draws: int) -> Iterator[Note]:
    who = f"{row['member']!r}, {row['variant']}"
    if (accepted := row["draws"] + row["dropped"]) < draws:
        text = f"{who}: only {accepted:,} of {row['proposals']:,} proposals were accepted"
        yield Note("few-draws", f"{text}, short of {draws:,} draws. Raise max_proposals for more.")
    if not row["draws"]:
        text = f"{who}: every accepted draw implied a negative variance, so there is no estimate."
        yield Note("no-draws", text)
