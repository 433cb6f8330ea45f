"""One point of a sweep, summed up over all members: a row for each arrangement."""

import numpy as np
import pyarrow as pa

from fastclear.estimate import cells
from fastclear.questions.losses.answer import Standing
from fastclear.questions.losses.judged import by_arrangement, uncovered
from fastclear.questions.losses.verdicts import verdict_columns
from fastclear.results.sweeps import SUMMARY
from fastclear.results.tables import COMPARISON, build_table
from fastclear.show.result import Result

# The tables of a method that a summary reads.
NEEDED = ("members", "comparison", "totals", "layers")


def verdict_table(result: Result) -> pa.Table:
    """The method's `comparison`. That of costs lacks verdicts, and the first arrangement."""
    if result.kind != "cost":
        return result.comparison
    costs = by_arrangement(result.members, "cost", len(result.totals))
    changes = (cost - costs[0] for cost in costs)
    standings = [Standing(x, 0 * x.value, by, by) for x, by in zip(costs, changes, strict=True)]
    blocks = (verdict_columns(standings[0], each) for each in standings)
    return build_table(COMPARISON, blocks).select(["change", "verdict"])


def summary_table(result: Result) -> pa.Table:
    rows, count, judged = result.totals.to_pylist(), len(result.totals), verdict_table(result)
    if result.kind in ("exact", "simulate"):
        for a, row in enumerate(rows):
            row |= {name: float(x) for name, x in cells(uncovered=uncovered(result, a)).items()}
    column = "cost" if result.kind == "cost" else "expected_loss"
    measure = result.members[column].to_numpy().reshape(count, -1)
    changes = np.array([row[row.get("basis") or "change"] for row in judged.to_pylist()], float)
    verdicts, before = judged["verdict"].to_numpy().reshape(count, -1), measure[0]
    shares = changes.reshape(count, -1) / np.where(before > 0, before, np.nan)
    for row, verdict, share, values in zip(rows, verdicts, shares, measure, strict=True):
        if np.isnan(values + before).any():
            continue
        for name, word in (("gaining", "gains"), ("losing", "loses"), ("undecided", "undecided")):
            row[f"members_{name}"] = int((verdict == word).sum())
        for name, word, sign in (("gain", "gains", -1), ("loss", "loses", 1)):
            sizes = sign * share[(verdict == word) & (before > 0)]
            row[f"largest_{name}"] = sizes.max() if len(sizes) else None
    return build_table(SUMMARY, [{name: row.get(name) for name in SUMMARY.names} for row in rows])
