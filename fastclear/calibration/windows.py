"""Daily changes as log changes over windows of one length."""

from typing import NamedTuple

import numpy as np

from fastclear.model.steps import Steps
from fastclear.notes import Note
from fastclear.tables.prices import HOLIDAY
from fastclear.tables.series import Floats


class Windows(NamedTuple):
    """Changes over windows that do not overlap, the first and last days used, and remarks."""

    changes: Floats
    first: str
    last: str
    notes: list[Note]


def windows_of(steps: Steps, length: int, row_days: int) -> Windows:
    """Each window runs from one whole day to the first that is at least `length` rows later.

    A carried price would weaken the correlations, so no window ends on one. A window that a holiday
    stretches is scaled back by the root of its length, and one stretched further is left out.
    """
    whole = np.flatnonzero(steps.whole)
    edges = whole[:1].tolist()
    for day in whole[1:]:
        if steps.ends[day - 1] - steps.begins[edges[-1]] >= length:
            edges.append(day)
    if len(edges) < 2:
        return Windows(steps.changes[:0], "", "", [])
    first, stop = np.array(edges[:-1]), np.array(edges[1:])
    logs = steps.changes[: stop[-1]].copy()
    logs[:, steps.compounds] = np.log1p(logs[:, steps.compounds])
    spans = steps.ends[stop - 1] - steps.begins[first]
    changes = np.add.reduceat(logs, first) * np.sqrt(length / spans)[:, None]
    kept = ((spans - length) * row_days <= HOLIDAY) & np.isfinite(changes).all(axis=1)
    # These tell of carrying, which windows do without.
    notes = [note for note in steps.notes if not note.falls_under("holiday")]
    if stretched := int((kept & (spans > length)).sum()):
        text = (
            f"{stretched:,} of {kept.sum():,} windows run past the horizon because of a blank or "
            "a gap, and are scaled to it by the root of time."
        )
        notes.append(Note("stretched", text))
    if not kept.all():
        notes.append(Note("across-gap", f"Windows across a gap are left out: {(~kept).sum():,}."))
    return Windows(changes[kept], steps.days[edges[0]], steps.days[edges[-1]], notes)
