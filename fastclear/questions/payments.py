"""Missed payments, for a stress and a back-test: members' cash, and how a lack of it spreads."""

from typing import Any

import numpy as np
from scipy import sparse

from fastclear.errors import InputError, listing, raise_if_any
from fastclear.kernels.settle.payments import Debts, Ledger, clear_days
from fastclear.model.roster import Roster
from fastclear.notes import Note, settle
from fastclear.plan.parts import ArrangementPlan
from fastclear.plan.plan import Plan
from fastclear.plan.sets import Floats, run_bounds
from fastclear.runtime.compiling import announcing
from fastclear.runtime.simd import LANES
from fastclear.runtime.threads import map_on_threads
from fastclear.tables.reader import Column, read_table

_COLUMNS = Column("member", "name"), Column("liquid_assets", "number", low=0)


def read_liquid_assets(given: Any, plan: Plan) -> tuple[Floats, list[str]]:
    """Each member's liquid assets, without limit if it is not listed; and notes on the table."""
    members = plan.members
    rows = read_table(given, _COLUMNS, "liquid_assets")
    if not len(rows.table):
        raise InputError(f"{rows.origin}: there are no rows. Give one for each member.")
    at, problems = Roster("member", members).look_up(rows, "member")
    raise_if_any([*problems, *rows.listed_twice()])
    assets = np.full(len(members), np.inf)
    notes = list(settle(rows.notices, plan.scenario.accept))
    assets[at] = rows.table["liquid_assets"].to_numpy()
    if absent := [members[m] for m in np.flatnonzero(np.isinf(assets))]:
        text = f"No liquid assets are given for {listing(absent)}, who are taken to pay in full."
        notes.append(Note("no-liquid-assets", text))
    return assets, notes


def shortfalls(
    arrangement: ArrangementPlan, moves: Floats, gaps: Floats, threads: int, held: Any = None
) -> Floats:
    """[day, member]: what each lacks once all have paid what they can.

    `moves` is [day, class]. `gaps` is [day, member]: the whole net call, less cash. `held`, a
    sparse [set, class], takes the place of the bilateral sets' notionals.
    """
    gaps = np.array(gaps, order="C")
    if arrangement.bilateral.count and (gaps > 0).any():
        held = arrangement.bilateral.notional if held is None else held
        debts = _debts(arrangement, held, gaps.shape[1], moves)
        threads = min(threads, len(gaps))
        with announcing(clear_days):
            map_on_threads(
                lambda thread: clear_days(debts, Ledger(debts), gaps, thread, threads),
                range(threads),
            )
    return np.maximum(gaps, 0.0, out=gaps)


def _debts(arrangement: ArrangementPlan, held: Any, members: int, moves: Floats) -> Debts:
    """Variation margin is on the move itself, not on one scaled to a margin period of risk."""
    debtor = np.concatenate([arrangement.first, arrangement.second])
    creditor = np.concatenate([arrangement.second, arrangement.first])
    order = np.argsort(debtor, kind="stable")
    losses = sparse.vstack([-held, held], format="csr")[order].tocsc()
    side = losses.indices
    asset_class = np.repeat(np.arange(losses.shape[1]), np.diff(losses.indptr))
    holder = debtor[order][side]
    bounds = run_bounds(asset_class, holder, side - np.arange(len(side)))
    entry = bounds[:-1]
    runs = np.column_stack([asset_class[entry], side[entry], entry, np.diff(bounds)])
    return Debts(
        first_side=np.append(0, np.bincount(debtor, minlength=members).cumsum()),
        creditor=creditor[order].astype(np.int64),
        first_run=np.append(0, np.bincount(holder[entry], minlength=members).cumsum()),
        runs=runs[np.argsort(holder[entry], kind="stable")],
        notional=np.pad(losses.data / arrangement.bilateral.scale, (0, LANES)),
        moves=np.ascontiguousarray(moves),
    )
