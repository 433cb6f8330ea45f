"""When a run that aims at a relative error may stop."""

import math

import numpy as np

from fastclear.engine.engine import Engine
from fastclear.engine.totals import Totals
from fastclear.estimate import Estimate
from fastclear.kernels.workspace import LOSS, Sums
from fastclear.notes import Note


class Goal:
    """A number of paths, which is only a cap if there is a `precision`."""

    def __init__(self, engine: Engine, paths: int, precision: float | None) -> None:
        self._engine = engine
        self.paths = paths
        self.precision = precision

    def next_check(self, after: int) -> int:
        """Precision is checked at fixed path counts, 10% apart, so every run stops at the same."""
        if self.precision is None:
            return self.paths
        segment = self._engine.segment
        check = max(2**14 // segment, 1)
        while check * segment <= after:
            check += math.ceil(check / 10)
        return check * segment

    def relative_error(self, totals: Totals) -> float | None:
        """The largest among the members' expected losses that are not zero."""
        sums = Sums(self._engine.job, totals.sums).by_member[:, LOSS].swapaxes(0, 1)
        loss, error = Estimate.of_sums(sums, totals.paths)
        if totals.paths < 2 or not (loss > 0).any():
            return None
        return float(np.max(error[loss > 0] / loss[loss > 0]))

    def is_met(self, totals: Totals) -> bool:
        if totals.paths == self.paths:
            return True
        if self.precision is None or self.next_check(totals.paths - 1) != totals.paths:
            return False
        if (error := self.relative_error(totals)) is not None:
            return error <= self.precision
        # No loss so far is a precise answer only where there can be none.
        plan = self._engine.plan
        return not plan.can_cost.any() or not len(self._engine.job.packed.target)

    def likely_paths(self, totals: Totals) -> int:
        """Where the run will end, judging by its error so far."""
        if self.precision is None or (error := self.relative_error(totals)) is None:
            return self.paths
        needed = min(totals.paths * min(error / self.precision, 1e9) ** 2, self.paths)
        return min(self.next_check(max(int(needed), totals.paths - 1)), self.paths)

    def shortfall(self, paths: int, error: float | None, complete: bool) -> list[Note]:
        """A note, if the run is unfinished or the cap came first."""
        if not complete:
            goal = f"at most {self.paths:,}" if self.precision else f"{self.paths:,}"
            text = f"This run is incomplete: {paths:,} of {goal} paths. Finish it with --resume."
            return [Note("incomplete", text)]
        if not self.precision or paths < self.paths or (error or 1) <= self.precision:
            return []
        reached = "no loss was seen" if error is None else f"the largest is {100 * error:.3g}%"
        text = (
            f"The cap of {self.paths:,} paths came before a relative error of "
            f"{100 * self.precision:g}%: {reached}. Raise paths."
        )
        return [Note("precision", text)]
