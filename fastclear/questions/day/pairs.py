"""Rank all pairs of defaulting groups by the loss that they cause across an arrangement's CCPs."""

from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa

from fastclear.notes import Note
from fastclear.plan.sets import Floats, Indices
from fastclear.questions.day.result import StressResult
from fastclear.questions.day.settlement import ROUNDING, Row
from fastclear.questions.day.shock import Budget, Shock, TooManyCasesError
from fastclear.show.amounts import Unit
from fastclear.show.declared import rows_with

# Every pair of 100 members.
MANY_PAIRS = 5000


def rank_pairs(shocks: Sequence[Shock], top: int) -> tuple[pa.Table, list[Note]]:
    """The `top` worst pairs of groups in each arrangement, and a note on any that has no rank."""
    blocks, notes = [], []
    if top and len(shocks[0].plan.group_names) > 1:
        for shock in shocks:
            name = shock.arrangement.name
            try:
                blocks.append({"arrangement": name} | _ranked(shock, top))
            except TooManyCasesError:
                text = (
                    f'Pairs are not ranked under "{name}": there are too many to follow the '
                    "contagion from each. Name the defaulters to see one case."
                )
                notes.append(Note(f"too-many-cases:{name}", text))
    return StressResult.pairs.build(blocks), notes


def _ranked(shock: Shock, top: int) -> Row:
    if shock.plan.scenario.contagion is None:
        cases = shock.settle_each(_worst(*shock.unpaid_by_group(), top))
    else:
        # Contagion can make any pair the worst, and only settling a pair tells.
        cases = shock.settle_every(2, Budget(), at_least=top)
    cleared = cases.unpaid.sum(axis=0)
    order = np.lexsort((-cases.unpaid_bilaterally, -cleared))[:top]
    first, second = np.array(shock.plan.group_names, object)[cases.groups[order].T]
    return {
        "rank": np.arange(1, len(order) + 1),
        "first": first,
        "second": second,
        "unpaid_at_ccps": cleared[order],
        "unpaid_bilaterally": cases.unpaid_bilaterally[order],
        "beyond_funds": cases.beyond_prefunded[order],
        "toppled": cases.toppled[order],
    }


def _worst(cleared: Floats, bilateral: Floats, count: int) -> Indices:
    """Before contagion a pair leaves unpaid a sum, so the worst pairs are of the worst members."""
    members = np.lexsort((-bilateral, -cleared))[: count + 1]
    # The i-th and j-th worst, from 1, rank no higher than i * j / 2 as a pair.
    partners = np.minimum(2 * count // np.arange(1, len(members) + 1) + 2, len(members))
    places = [(i, j) for i, stop in enumerate(partners) for j in range(i + 1, stop)]
    pairs = members[np.array(places, np.int64).reshape(-1, 2)]
    return pairs[np.lexsort((-bilateral[pairs].sum(axis=1), -cleared[pairs].sum(axis=1)))[:count]]


def worst_pair(pairs: pa.Table, shock: Shock, unit: Unit) -> Iterator[str]:
    """Sentences on one arrangement's pairs, if they are ranked."""
    if not len(rows := rows_with(pairs, arrangement=shock.arrangement.name)):
        return
    row, deepest = rows.take([0, rows["beyond_funds"].to_numpy().argmax()]).to_pylist()
    opening = f'Under "{shock.arrangement.name}",'
    amounts = {"at CCPs": row["unpaid_at_ccps"], "bilaterally": row["unpaid_bilaterally"]}
    if not (left := [f"{unit.amount(x)} unpaid {where}" for where, x in amounts.items() if x]):
        yield f"{opening} no pair of defaulters leaves anything unpaid."
        return
    spread = f" bring down {row['toppled']:,} more, and with them" if row["toppled"] else ""
    pair = f"{row['first']} and {row['second']}"
    # Another pair may leave more unpaid in all.
    worst = "the worst pair for the CCPs" if row["unpaid_at_ccps"] else "the worst pair"
    yield f"{opening} {worst} is {pair}, who{spread} leave {' and '.join(left)}."
    if deepest["beyond_funds"] > row["beyond_funds"] * (1 + ROUNDING):
        yield (
            f"{deepest['first']} and {deepest['second']} leave no more unpaid at CCPs, but with "
            f"them {unit.amount(deepest['beyond_funds'])} goes beyond the prefunded layers."
        )
