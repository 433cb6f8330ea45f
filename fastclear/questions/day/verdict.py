"""The answer of `adequacy`, in sentences."""

import math
from collections.abc import Iterator

import pyarrow as pa

from fastclear.plan.parts import ArrangementPlan, CCPPlan
from fastclear.plan.plan import Plan
from fastclear.questions.day import story
from fastclear.questions.day.cases import Outcome
from fastclear.questions.day.settlement import Row
from fastclear.questions.day.words import (
    MOST_NAMES,
    ROUNDING,
    covers,
    default_words,
    multiple_words,
    shock_words,
)
from fastclear.show.amounts import Unit
from fastclear.show.declared import rows_with
from fastclear.wording import counted, joined, quoted

_MOST_CCPS = 4


class Verdict:
    """On `count` defaulters. `every` names the shocks: "all 2,515 days"."""

    def __init__(self, plan: Plan, tables: dict[str, pa.Table], count: int, every: str) -> None:
        self._plan = plan
        self._tables = tables
        self._count = count
        self._every = every
        self._unit = Unit(plan.scenario.unit)
        self._party = "member" if plan.scenario.market.group_by is None else "group"
        self._parties = counted(count, self._party)

    def _rows(self, table: str, arrangement: str, ccp: str | None) -> list[Row]:
        rows = rows_with(self._tables[table], arrangement=arrangement, ccp=ccp)
        return list(rows_with(rows, defaulters=self._count).to_pylist())

    def _place(self, name: str, arrangement: str) -> str:
        return f"{name} under {quoted(arrangement)}" if len(self._plan.arrangements) > 1 else name

    def cover(self) -> Iterator[str]:
        """A paragraph on each of the weakest CCPs, from the first to be exhausted."""
        reverse = [
            (ccp, self._rows("reverse", arrangement.name, ccp.spec.name)[0])
            for arrangement in self._plan.arrangements
            for ccp in arrangement.ccps
        ]
        reverse.sort(key=lambda pair: _strength(pair[1]))
        yield from (" ".join(self._cover(ccp, row)) for ccp, row in reverse[:_MOST_CCPS])
        if rest := reverse[_MOST_CCPS:]:
            failing = sum(not covers(row) for _, row in rest)
            yield (
                f"Of the {counted(len(rest), 'other CCP')}, the prefunded layers are exhausted at "
                f"{failing or 'none'}."
            )

    def _cover(self, ccp: CCPPlan, row: Row) -> Iterator[str]:
        place = self._place(ccp.spec.name, row["arrangement"])
        held = sum(layer.holds(ccp.fund) for layer in ccp.layers if layer.prefunded)
        subject = f"{place} has nothing prefunded. Margins"
        if held:
            subject = f"The prefunded layers of {place}, {self._unit.amount(held)},"
        if covers(row):
            net = ", net of recoveries" if (self._plan.loss_given_default < 1).any() else ""
            yield f"{subject} cover the default of any {self._parties} on {self._every}{net}."
        else:
            yield f"{subject} do not cover the default of {self._parties}."
        who = default_words(row["groups"])
        if row["multiple"] is None:
            yield "No multiple of the moves exhausts them."
        elif not row["multiple"]:
            yield f"They are exhausted on the slightest move, if {who}."
        else:
            times = multiple_words(row["multiple"])
            shock = shock_words(row["shock"])
            yield f"They are exhausted at {times} times the moves of {shock}, if {who}."
        if not covers(row) and row["prefunded"] < held * (1 - ROUNDING):
            left = self._unit.amount(row["prefunded"])
            yield f"Without the defaulters' own contributions they hold {left}."

    def _all_of(self, arrangement: ArrangementPlan) -> str:
        name = "all CCPs together" if len(arrangement.ccps) > 1 else arrangement.ccps[0].spec.name
        return self._place(name, arrangement.name)

    def nothing_unpaid(self, arrangement: ArrangementPlan) -> str:
        place = self._all_of(arrangement)
        return f"At {place}, defaulters' own resources meet all that they owe on {self._every}."

    def who_pays(self, outcome: Outcome) -> Iterator[str]:
        """The worst case across an arrangement's CCPs, on the shocks as they are."""
        arrangement = outcome.settled.arrangement
        worst = outcome.worst()
        several = len(arrangement.ccps) > 1
        parties = self._parties
        if worst["toppled"]:
            parties += f" and the {counted(worst['toppled'], 'member')} brought down with them"
        yield (
            f"The most that {parties} would leave unpaid at {self._all_of(arrangement)} "
            f"is {self._unit.amount(worst['unpaid'])}: {joined(outcome.groups, MOST_NAMES)}, on "
            f"{shock_words(worst['shock'])}."
        )
        ccp = None if several else arrangement.ccps[0].spec.name
        members = self._rows("members", arrangement.name, ccp)
        short = {row["group"] for row in members if row["unpaid"]}
        within = [group for group in outcome.groups if group not in short]
        # Where others topple, a group that owes the CCPs nothing may be what brings them down.
        if within and not worst["toppled"]:
            names = joined(within, MOST_NAMES)
            yield f"{names} would leave nothing unpaid, but would no longer share the loss."
        beyond = worst["beyond_prefunded"]
        if several:
            amount = self._unit.amount(beyond) if beyond else "None"
            yield f"{amount} of the loss goes beyond the prefunded layers."
        else:
            yield f"Of the loss, {story.waterfall(outcome.settled, 0, self._unit)}."
        yield from story.largest_loss(members, self._unit)
        (reverse,) = self._rows("reverse", arrangement.name, ccp)
        if not (covers(reverse) or beyond or several):
            yield (
                f"The prefunded layers meet that loss. {joined(reverse['groups'], MOST_NAMES)} "
                "would leave no more unpaid, but would take more contributions out of the fund."
            )


def _strength(reverse: Row) -> float:
    return math.inf if reverse["multiple"] is None else float(reverse["multiple"])
