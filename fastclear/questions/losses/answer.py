"""What is asked of one network, and the answer, with members in the plan's order."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fastclear.engine.settings import Settings
from fastclear.estimate import Estimate, cells
from fastclear.plan.plan import Plan
from fastclear.plan.sets import Flags, Floats
from fastclear.questions.losses.verdicts import SURE, Standing, verdict_columns

# The default cap, in nanoseconds by a rough count of work that no machine's speed affects.
MOST_WORK = 6e10
# A loss under this share of its doubt is as good as unseen.
_HARDLY = 0.01
# Some rows of a table, by column.
Block = dict[str, Any]


class Request(NamedTuple):
    settings: Settings
    precision: float
    max_paths: int | None = None
    most_work: float = MOST_WORK  # the cap, without `max_paths`
    tails: bool = False
    causes: bool = False  # whether to find who causes the losses
    signs_only: bool = False  # of the changes, and no other figure, which is quicker
    member: str | None = None  # the only one that needs the precision

    def precise(self, plan: Plan) -> Flags:
        """The members that must have the precision."""
        return np.array([self.member in (None, name) for name in plan.members])


class Figures(NamedTuple):
    """One arrangement's estimates, under the names of their columns."""

    members: dict[str, Estimate]
    totals: dict[str, Estimate]
    groups: dict[str, Estimate]
    doubt: Floats  # see `Standing`

    @property
    def standing(self) -> Standing:
        own = self.members
        return Standing(own["expected_loss"], self.doubt, own["change"], own["change_if_shared"])

    @property
    def unseen(self) -> Estimate:
        """By member, the error of a loss that paths hardly showed. It is not known to be so low."""
        is_unseen = self.members["ccp_loss"].value <= _HARDLY * self.doubt
        error = np.where(is_unseen, self.doubt / SURE, 0)
        return Estimate(np.zeros(len(error)), error)


@dataclass
class Answer:
    plan: Plan
    figures: list[Figures]
    paths: int
    method: str
    layers: list[Block]
    chances: Sequence[Block] = ()
    capped: bool = False  # whether more paths would have been drawn, had the cap allowed

    def reached(self, request: Request) -> float:
        """The largest relative error among the expected losses asked for, zeros aside."""
        losses = [x.members["expected_loss"] + x.unseen for x in self.figures]
        value, error = np.stack([tuple(loss) for loss in losses], axis=1)
        counted = (value > 0) & request.precise(self.plan)
        return float((error[counted] / value[counted]).max(initial=0))

    def blocks(self) -> dict[str, list[Block]]:
        """By table, a block for each arrangement. Those of `members` include the verdicts."""
        members = []
        totals = []
        groups = []
        first = self.figures[0]
        before = first.standing
        for arrangement, this in zip(self.plan.arrangements, self.figures, strict=True):
            unseen = dict.fromkeys(("expected_loss", "ccp_loss", "loss_if_survives"), this.unseen)
            if this is not first:
                unseen |= dict.fromkeys(("change", "change_if_shared"), this.unseen - first.unseen)
            in_all = {name: each.total() for name, each in unseen.items()}
            verdicts = verdict_columns(before, before if this is first else this.standing)
            keys = {"arrangement": arrangement.name}
            by_member = verdicts | _widened(this.members, unseen)
            members.append(keys | {"member": self.plan.members} | by_member)
            totals.append(keys | _widened(this.totals, in_all))
            groups.append(keys | {"group": self.plan.group_names} | cells(**this.groups))
        return {"members": members, "totals": totals, "groups": groups}


def _widened(estimates: dict[str, Estimate], errors: dict[str, Estimate]) -> Block:
    return cells(**{name: x + errors.get(name, Estimate(0)) for name, x in estimates.items()})
