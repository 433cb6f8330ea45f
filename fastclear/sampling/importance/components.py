"""Components of the mixture that each make a few members default, to reach a layer of a CCP."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from fastclear.kernels.job import LARGEST_JOINT, MIXING_TILT, OFFSET, SPREAD
from fastclear.plan.parts import CCPPlan
from fastclear.plan.sets import Floats, Indices
from fastclear.sampling.importance.shifts import Defaults
from fastclear.sampling.search import Joints, Score, likely_joints

# How many components of several members a layer gets.
_KEPT = 24


class Components(NamedTuple):
    """See `kernels.job.Tilts`."""

    members: Indices
    leaders: Indices
    portfolios: Indices
    set_vectors: Indices
    tilt: Floats  # its OFFSET still lacks the log of the share
    shift: Floats
    default_shift: Floats
    sector_shift: Floats  # [component, sector]
    days: Floats  # [component, day]: in proportion to its chance of each
    share: Floats


def of_defaults(
    defaults: Defaults,
    leaders: Indices,
    on_factors: Floats,
    on_sectors: Floats,
    mixing_tilt: Floats,
    days: Floats,
    share: Floats,
) -> Components:
    """Components that shift no values, but only M and Z, the sectors and the mixing variable."""
    shift = np.zeros((len(share), len(defaults.free)))
    shift[:, :2] = on_factors
    tilt = np.zeros((len(share), SPREAD + 1))
    tilt[:, MIXING_TILT] = mixing_tilt
    length = (shift**2).sum(axis=1) + (on_sectors**2).sum(axis=1)
    tilt[:, OFFSET] = defaults.log_mixing_ratio(mixing_tilt) - length / 2
    nobody = positions(leaders[:, :0])
    return Components(
        members=nobody,
        leaders=positions(leaders),
        portfolios=np.zeros_like(nobody),
        set_vectors=nobody,
        tilt=tilt,
        shift=shift,
        default_shift=on_factors,
        sector_shift=on_sectors,
        days=days,
        share=share,
    )


def no_components(defaults: Defaults, days: int) -> Components:
    nobody = [positions(np.zeros((0, 0), np.int64))] * 4
    widths = SPREAD + 1, len(defaults.free), 2, defaults.copula.sectors, days
    return Components._make([*nobody, *(np.zeros((0, width)) for width in widths), np.zeros(0)])


def joined(parts: Sequence[Components]) -> Components:
    return Components._make(map(np.concatenate, zip(*parts, strict=True)))


def positions(values: Indices, fill: int = -1) -> Indices:
    """[component, position], filled up to the width that the kernels read."""
    filled = np.full((len(values), LARGEST_JOINT + 1), fill)
    filled[:, : values.shape[1]] = values
    return filled


def for_layers(
    ccp: CCPPlan, member: Indices, score: Score, make: Callable[[Joints], Components]
) -> list[Components]:
    """Components whose shares add up to 1 for each layer that these debtors can reach."""
    if not len(member):
        return []
    # Gains are left out, so a layer can only be taken for shallower than it is.
    depths = dict.fromkeys(
        (capital, multiple if ccp.fund else 0.0)
        for capital, multiple in ccp.depths
        if np.isfinite(multiple)
    )
    found = likely_joints(member, list(depths), score, LARGEST_JOINT, _KEPT)
    layers = [joined([make(joints) for joints in sizes]) for sizes in found]
    return [layer._replace(share=layer.share / (layer.share.sum() or 1)) for layer in layers]


def share_of(joints: Joints) -> Floats:
    """The estimate of each loss is rough, so the shares are flatter than it."""
    return np.exp(0.7 * joints.log_loss)
