"""Rank all pairs of defaulters by the loss that they cause across an arrangement's CCPs."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from fastclear.kernels import desk
from fastclear.plan.sets import Floats, Indices
from fastclear.results.tables import ARRANGEMENT, build_table, column
from fastclear.whatif.shock import Shock
from fastclear.whatif.story import amount

PAIRS = pa.schema(
    [
        ARRANGEMENT,
        column("rank", "by unpaid_at_ccps, then by unpaid_bilaterally; from 1", pa.int64()),
        column("first", "the defaulter that leaves more unpaid", pa.string()),
        column("second", "the other defaulter", pa.string()),
        column("unpaid_at_ccps", "by the two, at all CCPs, beyond their margin and contributions"),
        column("unpaid_bilaterally", "by the two, on bilateral netting sets"),
        column("toppled", "members that then default by contagion", pa.int64()),
        column("beyond_funds", "assessed, haircut or uncovered at all CCPs, after contagion"),
    ]
)
_BEYOND_FUND = [desk.ASSESSMENTS, desk.GAINS_HAIRCUT, desk.UNCOVERED]


def rank_pairs(shock: Shock, top: int) -> pa.Table:
    """The `top` worst pairs of each arrangement, each run down the waterfalls."""
    arrangements = range(len(shock.plan.arrangements))
    return build_table(PAIRS, (row for a in arrangements for row in _rows(shock, a, top)))


def _rows(shock: Shock, a: int, top: int) -> Iterator[dict[str, Any]]:
    plan, ccps = shock.plan, shock.ccps(a)
    cleared, bilateral = shock.charges[ccps].sum(axis=0), shock.claims[a].sum(axis=1)
    for rank, pair in enumerate(_worst(cleared, bilateral, top), start=1):
        ledger = shock.ledger()
        shock.settle(ledger, a, pair)
        yield {
            "arrangement": plan.arrangements[a].name,
            "rank": rank,
            "first": plan.members[pair[0]],
            "second": plan.members[pair[1]],
            "unpaid_at_ccps": cleared[pair].sum(),
            "unpaid_bilaterally": bilateral[pair].sum(),
            "toppled": np.count_nonzero(ledger.toppled_in[a]),
            "beyond_funds": ledger.layer_use[ccps, _BEYOND_FUND].sum(),
        }


def _worst(cleared: Floats, bilateral: Floats, top: int) -> Indices:
    """What a pair leaves unpaid is a sum, so the worst pairs are among the worst members."""
    members = np.lexsort((-bilateral, -cleared))[: top + 1]
    pairs = members[np.column_stack(np.triu_indices(len(members), 1))]
    return pairs[np.lexsort((-bilateral[pairs].sum(axis=1), -cleared[pairs].sum(axis=1)))[:top]]


def pair_sentences(pairs: pa.Table, unit: str) -> Iterator[str]:
    """The worst pair of each arrangement."""
    for row in pairs.to_pylist():
        if row["rank"] > 1:
            continue
        sums = [
            f"{amount(row[key], unit)} unpaid {where}"
            for key, where in (("unpaid_at_ccps", "at CCPs"), ("unpaid_bilaterally", "bilaterally"))
            if row[key]
        ]
        opening, pair = f'Under "{row["arrangement"]}"', f"{row['first']} and {row['second']}"
        if not sums:
            yield f"{opening}, no pair of defaulters leaves anything unpaid."
            continue
        text = f"{opening}, the worst pair is {pair}, who leave {' and '.join(sums)}."
        if toppled := row["toppled"]:
            text += f" They topple {toppled:,} more."
        if row["beyond_funds"]:
            text += f" Losses go {amount(row['beyond_funds'])} beyond the default funds."
        yield text
