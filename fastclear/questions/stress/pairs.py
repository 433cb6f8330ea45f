"""Rank all pairs of defaulting groups by the loss that they cause across an arrangement's CCPs."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from fastclear.plan.sets import Floats, Indices, sum_by
from fastclear.questions.stress.payers import beyond_prefunded
from fastclear.questions.stress.shock import Shock
from fastclear.questions.stress.story import amount
from fastclear.results.selecting import rows_with
from fastclear.results.stress import PAIRS
from fastclear.results.tables import build_table

# Every pair of 100 members.
MANY_PAIRS = 5000


def rank_pairs(shock: Shock, top: int) -> pa.Table:
    """The `top` worst pairs of groups in each arrangement, each run down the waterfalls."""
    every = range(len(shock.plan.arrangements))
    return build_table(PAIRS, (row for a in every for row in _rows(shock, a, top)))


def _tried(shock: Shock, top: int) -> int:
    """Contagion can make any pair the worst, and only settling a pair tells."""
    return max(top, MANY_PAIRS) if top and shock.plan.scenario.contagion else top


def _rows(shock: Shock, a: int, top: int) -> list[dict[str, Any]]:
    plan, valued, rows = shock.plan, shock.valued(a), []
    cleared, bilateral = valued.unpaid_at_ccps.sum(axis=0), valued.claims.sum(axis=1)
    by_group = [sum_by(plan.group, len(plan.group_names), x) for x in (cleared, bilateral)]
    for pair in _worst(by_group[0], by_group[1], _tried(shock, top)):
        settled = shock.settle(a, pair)
        row = {
            "arrangement": plan.arrangements[a].name,
            "first": plan.group_names[pair[0]],
            "second": plan.group_names[pair[1]],
            "unpaid_at_ccps": cleared[settled.failed].sum(),
            "unpaid_bilaterally": bilateral[settled.failed].sum(),
            "beyond_funds": beyond_prefunded(plan.arrangements[a], settled),
            "toppled": np.count_nonzero(settled.contagion_round),
        }
        rows.append(row)
    rows.sort(key=lambda row: (-row["unpaid_at_ccps"], -row["unpaid_bilaterally"]))
    return [row | {"rank": rank} for rank, row in enumerate(rows[:top], start=1)]


def _worst(cleared: Floats, bilateral: Floats, count: int) -> Indices:
    """Before contagion a pair leaves unpaid a sum, so the worst pairs are of the worst members."""
    members = np.lexsort((-bilateral, -cleared))[: count + 1]
    # The i-th and j-th worst, from 1, rank no higher than i * j / 2 as a pair.
    partners = np.minimum(2 * count // np.arange(1, len(members) + 1) + 2, len(members))
    places = [(i, j) for i, stop in enumerate(partners) for j in range(i + 1, stop)]
    pairs = members[np.array(places, np.int64).reshape(-1, 2)]
    return pairs[np.lexsort((-bilateral[pairs].sum(axis=1), -cleared[pairs].sum(axis=1)))[:count]]


def pair_notes(shock: Shock, top: int) -> Iterator[str]:
    """A warning, where the ranking may have missed a pair."""
    pairs, tried = math.comb(len(shock.plan.group_names), 2), _tried(shock, top)
    if shock.plan.scenario.contagion and 0 < tried < pairs:
        yield (
            f"Contagion was followed for the {tried:,} pairs that leave most unpaid themselves. "
            f"Another could spread further. To try them all, set top to {pairs}."
        )


def pair_sentences(pairs: pa.Table, shock: Shock, unit: str) -> Iterator[str]:
    """The worst pair of each arrangement."""
    worst = rows_with(pairs, rank=1).to_pylist()
    for row, plan in zip(worst, shock.plan.arrangements, strict=False):
        opening, pair = f'Under "{plan.name}",', f"{row['first']} and {row['second']}"
        cleared, bilateral = row["unpaid_at_ccps"], row["unpaid_bilaterally"]
        if not cleared and not bilateral:
            yield f"{opening} no pair of defaulters leaves anything unpaid."
            continue
        if cleared:
            also = f" and {amount(bilateral)} bilaterally" if bilateral else ""
            left = f"{amount(cleared, unit)} unpaid at CCPs{also}"
        else:
            left = f"{amount(bilateral, unit)} unpaid bilaterally"
            opening += " no pair costs a CCP anything, and" if plan.ccps else ""
        spread = f" bring down {row['toppled']:,} more, and with them" if row["toppled"] else ""
        text = f"{opening} the worst pair is {pair}, who{spread} leave {left}."
        if row["beyond_funds"]:
            text += f" Losses go {amount(row['beyond_funds'])} beyond the prefunded layers."
        listed = rows_with(pairs, arrangement=plan.name)
        deepest = listed.take([int(np.argmax(listed["beyond_funds"]))]).to_pylist()[0]
        if deepest["beyond_funds"] > row["beyond_funds"] * (1 + 1e-9):
            text += (
                f" {deepest['first']} and {deepest['second']} leave no more unpaid, but with them "
                f"{amount(deepest['beyond_funds'])} goes beyond the prefunded layers."
            )
        yield text
