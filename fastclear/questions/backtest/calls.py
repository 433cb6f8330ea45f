"""Each day's margin and call on each member, and whether its liquid assets would have met it."""

from typing import Any

import numpy as np
import pyarrow as pa

from fastclear.plan.sets import Floats, Indices
from fastclear.questions.backtest.replay import Replay
from fastclear.questions.backtest.result import BacktestResult
from fastclear.questions.payments import shortfalls

_RISES = {"rise_1_day": 1, "rise_5_days": 5, "rise_30_days": 30}


def days_table(replay: Replay, *amounts: Floats) -> pa.Table:
    """From columns as [member, day]. Names are repeated in Arrow, as there may be millions."""
    days = pa.array(replay.time.days, pa.string())
    names = pa.array(replay.setting.plan.members, pa.string())
    columns = [
        pa.repeat(replay.name, len(days) * len(names)),
        days.take(np.arange(len(days), dtype=np.int32).repeat(len(names))),
        pa.concat_arrays([names] * len(days)),
        *(pa.array(each.T.ravel(), from_pandas=True) for each in amounts),
    ]
    return pa.table(columns, schema=BacktestResult.days.schema)


def swings(margin: Floats, call: Floats, days: list[str]) -> dict[str, Any]:
    """How far and how fast margin rose (Murphy, Vasios and Vause, 2014), and the largest call.

    Both are [member, day]. A margin that touches zero has no ratio.
    """
    peak, trough = margin.max(axis=1), margin.min(axis=1)
    paid = np.maximum(call.max(axis=1), 0.0)
    when = zip(call.argmax(axis=1), paid, strict=True)
    columns = {
        "mean_margin": margin.mean(axis=1),
        "peak_margin": peak,
        "peak_to_trough": np.divide(peak, trough, np.full_like(peak, np.nan), where=trough > 0),
        "peak_call": paid,
        "peak_call_day": [days[day] if amount > 0 else None for day, amount in when],
    }
    # `lowest` is the least margin from `reach` days before each day up to that day.
    lowest = margin.copy()
    reach = 0
    for name, span in _RISES.items():
        while reach < span:
            step = min(reach + 1, span - reach)
            lowest[:, step:] = np.minimum(lowest[:, step:], lowest[:, :-step])
            reach += step
        columns[name] = (margin - lowest).max(axis=1)
    return columns


class Funding:
    """Each day's payments, cleared. Its arrays are [day, member].

    A member whose calls are not known may pay all or nothing, so that the shortfalls of the others
    lie between `least` and `most`.
    """

    def __init__(self, replay: Replay, calls: Floats, assets: Floats) -> None:
        self.replay = replay
        self.assets = assets
        calls = np.ascontiguousarray(calls.T)
        left = np.tile(assets, (len(calls), 1))
        for lag in range(1, min(replay.setting.funding_days, len(calls))):
            left[lag:] -= calls[:-lag]
        shown = replay.time.shown - replay.time.origin
        self.cash = np.maximum(left[shown], 0.0)
        self.call = calls[shown]
        self._gaps = self.call - self.cash
        unknown = np.isnan(self._gaps)
        self.least = self.most = self._cleared(np.where(unknown, -np.inf, self._gaps))
        if (unknown & np.isfinite(assets)).any():
            at_worst = np.where(np.isinf(assets), -np.inf, np.inf)
            self.most = self._cleared(np.where(unknown, at_worst, self._gaps))

    def _cleared(self, gaps: Floats) -> Floats:
        setting = self.replay.setting
        if setting.daily_moves is None:
            # No debt between members is known, so neither is the call on any who has one.
            return np.maximum(gaps, 0.0)
        shown = setting.time.shown
        parts = []
        for days, arrangement in self.replay.bilateral:
            at = np.isin(shown, days)
            moves = setting.daily_moves[shown[at]]
            parts.append(shortfalls(arrangement, moves, gaps[at], setting.threads))
        return np.vstack(parts)

    def ever_short(self) -> Floats:
        """For each member, 1 if it is short on some day, 0 if on none; NaN if that is not known."""
        surely = self.least.any(axis=0)
        known = np.isfinite(self.assets) & (surely | ~self.most.any(axis=0))
        return np.where(known, surely, np.nan)

    def totals(self) -> dict[str, Any]:
        """Columns for all members together. Cash stays drained, so days are not added up."""
        if not np.array_equal(self.least, self.most):
            return {}
        by_day = self.least.sum(axis=1)
        worst = by_day.argmax()
        own = self._gaps[worst].clip(0, self.least[worst])
        totals = {
            "days_short": np.count_nonzero(by_day),
            "members_short": np.count_nonzero(self.least.any(axis=0)),
            "peak_shortfall": by_day[worst],
            "peak_cascade": np.nansum(self.least[worst] - own),
        }
        if by_day[worst]:
            totals["peak_shortfall_day"] = self.replay.time.days[worst]
            totals["started_by"] = self.replay.setting.plan.members[np.nanargmax(own)]
        return totals

    def table(self, shares: dict[str, Floats]) -> pa.Table:
        """Each shortfall. A member that may be short on other days too has a row of nulls.

        `shares` are further columns, by member.
        """
        replay = self.replay
        members = pa.array(replay.setting.plan.members, pa.string())

        def rows(at: Indices, columns: dict[str, Any]) -> pa.Table:
            columns |= {name: share[at] for name, share in shares.items()}
            columns |= {"member": members.take(at), "liquid_assets": self.assets[at]}
            columns["arrangement"] = pa.repeat(replay.name, len(at))
            schema = BacktestResult.shortfalls.schema
            blank = pa.nulls(len(at))
            arrays = [pa.array(columns.get(name, blank), from_pandas=True) for name in schema.names]
            return pa.table(arrays, schema=schema)

        day, short = where = np.nonzero(self.least)
        least = self.least[where]
        known = {
            "day": pa.array(replay.time.days, pa.string()).take(day),
            "call": self.call[where],
            "cash": self.cash[where],
            "shortfall": np.where(least == self.most[where], least, np.nan),
            "own_shortfall": self._gaps[where].clip(0, least),
        }
        unknown = np.flatnonzero(((self.most > 0) & (self.least == 0)).any(axis=0))
        return pa.concat_tables([rows(short, known), rows(unknown, {})])
