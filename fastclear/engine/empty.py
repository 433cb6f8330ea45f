"""Records for what a run does without. They have the types of full ones, so one kernel serves."""

from functools import cache

import numpy as np

from fastclear.kernels.job import LARGEST_JOINT, SPREAD, Pairs, Tilts
from fastclear.runtime.simd import LANES


@cache
def no_tilts() -> Tilts:
    indices, positions = np.zeros(0, np.int32), np.zeros((0, LARGEST_JOINT + 1), np.int32)
    return Tilts(
        active=False,
        smooths=False,
        plain_share=1.0,
        cumulative=np.zeros(0),
        guide=np.zeros(0, np.int64),
        slot=np.zeros((0, 0), np.int32),
        chunk_draw=indices,
        term_chunk=indices,
        set_tilt=np.zeros((0, SPREAD + 1, LANES), np.float32),
        joint_start=indices,
        joint_members=positions,
        joint_leaders=positions,
        joint_bits=np.zeros(0, np.int64),
        joint_portfolios=positions,
        joint_accounts=positions,
        joint_debts=positions,
        joint_tilt=np.zeros((0, SPREAD + 1)),
        joint_shift=np.zeros((0, 0)),
        joint_default_shift=np.zeros((0, 2)),
        joint_sector_start=indices,
        joint_sector=indices,
        joint_sector_shift=np.zeros(0),
        portfolio_start=indices,
        portfolios=indices,
        portfolio_account=np.zeros(1, np.int32),
        portfolio_loading=np.zeros((1, 0), np.float32),
        portfolio_own_start=np.zeros(2, np.int32),
        portfolio_draw=np.zeros((0, LANES), np.int32),
        portfolio_own=np.zeros((0, LANES), np.float32),
        day_cumulative=np.zeros((0, 0)),
        day_ratio=np.zeros((0, 0), np.float32),
    )


@cache
def no_pairs() -> Pairs:
    indices, floats = np.zeros(0, np.int32), np.zeros(0, np.float32)
    return Pairs(
        parties=0,
        plane=0,
        pair_start=indices,
        draw_start=indices,
        item=indices,
        set_start=indices,
        account_start=indices,
        debtor=indices,
        creditor=indices,
        margin=floats.reshape(0, 2),
        term_start=indices,
        term_input=indices,
        coefficient=floats,
        holder=indices,
        account=indices,
        loading=np.zeros((0, 0), np.float32),
        margin_to_member=np.zeros((0, 0)),
        bin_base=indices,
    )
