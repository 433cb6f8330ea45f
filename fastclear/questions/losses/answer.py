"""What is asked of one network, and the answer as arrays, with members in the plan's order."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from fastclear.engine.settings import Settings
from fastclear.estimate import Estimate
from fastclear.plan.plan import Plan
from fastclear.plan.sets import Flags, Floats
from fastclear.runs.notes import HANDFUL

# The default cap, in nanoseconds by a rough count of work that no machine's speed affects.
MOST_WORK = 6e10
TAIL_COLUMNS = ("loss_var", "loss_var_se", "loss_es", "loss_es_se")


class Request(NamedTuple):
    """With `signs_only` the changes are wanted and no other figure, which is quicker.

    With a `member`, the precision is wanted for that one alone.
    """

    settings: Settings
    precision: float
    max_paths: int | None
    tails: bool
    signs_only: bool = False
    member: str | None = None
    most_work: float = MOST_WORK  # the cap, without `max_paths`
    causes: bool = False  # whether to find who causes the losses

    def precise(self, plan: Plan) -> Flags:
        """The members that must have the precision."""
        return np.array([self.member in (None, name) for name in plan.members])


class Standing(NamedTuple):
    """What the verdicts on one arrangement rest on. `Figures` explains the fields."""

    expected_loss: Estimate
    doubt: Floats
    change: Estimate
    change_if_shared: Estimate

    @property
    def is_thin(self) -> Flags:
        """The members whose expected loss rests on a handful of paths, or none."""
        loss = self.expected_loss
        return (HANDFUL * loss.se**2 > loss.value**2) | (self.doubt > loss.value)


class Figures(NamedTuple):
    """One arrangement. All but `totals` are by member, and changes are from the first."""

    expected_loss: Estimate
    bilateral_loss: Estimate
    ccp_loss: Estimate
    loss_if_survives: Estimate
    change: Estimate
    change_if_shared: Estimate
    doubt: Floats  # how far `expected_loss` may be out, where too few paths reached the member
    totals: dict[str, Estimate]
    tails: dict[str, Floats]  # `TAIL_COLUMNS`, if they were asked for

    @property
    def standing(self) -> Standing:
        return Standing(self.expected_loss, self.doubt, self.change, self.change_if_shared)

    @property
    def is_thin(self) -> Flags:
        return self.standing.is_thin


@dataclass(frozen=True)
class Answer:
    """`capped` is whether more paths would have been drawn, had the cap allowed.

    `causes` has each arrangement's figures by group, if they were asked for.
    """

    plan: Plan
    figures: list[Figures]
    layers: pa.Table
    chances: pa.Table
    paths: int
    capped: bool
    method: str
    causes: list[dict[str, Estimate]] = field(default_factory=list)

    def reached(self, request: Request) -> float:
        """The largest relative error among the expected losses asked for, zeros aside."""
        losses = [(x.expected_loss.value, x.expected_loss.se) for x in self.figures]
        value, error = np.stack(losses, axis=1)
        counted = (value > 0) & request.precise(self.plan)
        return float((error[counted] / value[counted]).max(initial=0))
