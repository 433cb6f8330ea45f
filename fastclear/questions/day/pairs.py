"""Rank all pairs of defaulting groups by the loss that they cause across an arrangement's CCPs."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from fastclear.notes import Note
from fastclear.plan.sets import Floats, Indices
from fastclear.questions.day.settlement import Budget, TooManyCasesError
from fastclear.questions.day.shock import Shock
from fastclear.questions.day.story import amount
from fastclear.results.stress import PAIRS
from fastclear.results.tables import build_table
from fastclear.show.declared import rows_with

# Every pair of 100 members.
MANY_PAIRS = 5000


def rank_pairs(shock: Shock, top: int) -> tuple[pa.Table, list[Note]]:
    """The `top` worst pairs of groups in each arrangement, and a note on any that has no rank."""
    blocks, notes = [], []
    if top and len(shock.plan.group_names) > 1:
        for a, arrangement in enumerate(shock.plan.arrangements):
            try:
                blocks.append({"arrangement": arrangement.name} | _ranked(shock, a, top))
            except TooManyCasesError:
                text = (
                    f'Pairs are not ranked under "{arrangement.name}": there are too many to '
                    "follow the contagion from each. Name the defaulters to see one case."
                )
                notes.append(Note(f"too-many-cases:{arrangement.name}", text))
    return build_table(PAIRS, blocks), notes


def _ranked(shock: Shock, a: int, top: int) -> dict[str, Any]:
    if shock.plan.scenario.contagion is None:
        cases = shock.settle_each(a, _worst(*shock.unpaid_by_group(a), top))
    else:
        # Contagion can make any pair the worst, and only settling a pair tells.
        cases = shock.settle_every(a, 2, Budget(), at_least=top)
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


def pair_sentences(pairs: pa.Table, shock: Shock, unit: str) -> Iterator[str]:
    """The worst pair of each arrangement."""
    arrangements = {each.name: each for each in shock.plan.arrangements}
    for row in rows_with(pairs, rank=1).to_pylist():
        plan = arrangements[row["arrangement"]]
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
