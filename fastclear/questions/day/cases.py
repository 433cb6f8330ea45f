"""A case that a search has found, settled in full and written as rows."""

from collections.abc import Iterator, Sequence
from functools import cache

import numpy as np

from fastclear.model.scenario import Scenario
from fastclear.model.waterfall import UNCOVERED
from fastclear.plan.plan import Plan
from fastclear.plan.sets import Floats
from fastclear.questions.day.search import Case
from fastclear.questions.day.settlement import Row
from fastclear.questions.day.shock import Move, Shock, Workspace
from fastclear.questions.day.tables import group_names, take


class Shocks:
    """Named rows of `moves`, which is [shock, class]. `scenario` is as the user ordered it."""

    def __init__(self, scenario: Scenario, plan: Plan, names: list[str], moves: Floats) -> None:
        self.plan = plan
        self.workspace = Workspace(plan)
        self.names = names
        self.moves = moves
        self.groups = scenario.market.groups[0]
        # The cases that are found fall on a few shocks, and a search passes over very many.
        self.kept = cache(self.valued)

    def valued(self, a: int, row: int, multiple: float) -> Shock:
        return Shock(self.workspace, a, Move(self.moves[row], row, multiple))


class Outcome:
    """A case as seen from the CCPs `at` of arrangement `a`. Its groups default at all of them."""

    def __init__(self, shocks: Shocks, a: int, at: Sequence[int], case: Case) -> None:
        shock = shocks.kept(a, case.shock, case.multiple)
        self.settled = settled = shock.settle(case.groups)
        self.at = list(at)
        self.unpaid = np.where(settled.failed, shock.unpaid_at_ccps[self.at].sum(axis=0), 0.0)
        self._layers = [each for c in at for each in settled.layers[c]]
        self.shock = shocks.names[case.shock] if case.multiple else None
        self.groups = group_names(shocks.plan, case.groups, shocks.groups)
        self.prefunded = sum(each.holds for each in self._layers if each.layer.prefunded)

    def named(self) -> Row:
        """The columns that say which case it is. A bare list would be taken for a column."""
        return {"shock": self.shock, "groups": [self.groups], "prefunded": self.prefunded}

    def worst(self) -> Row:
        from_links, to_links = self.settled.across_links(self.at)
        uncovered = self.settled.uncovered[self.at].sum()
        called = sum(each.use for each in self._layers if not each.layer.prefunded)
        used = [
            (not each.layer.prefunded, depth, each.layer.name)
            for c in self.at
            for depth, each in enumerate(self.settled.layers[c])
            if each.use
        ]
        deepest = max(used)[2] if used else None
        if uncovered:
            deepest = UNCOVERED
        elif to_links:
            deepest = "linked CCPs"
        return self.named() | {
            "unpaid": self.unpaid.sum() + from_links,
            "from_links": from_links,
            "beyond_prefunded": called + uncovered + to_links,
            "deepest_layer": deepest,
            "uncovered": uncovered,
            "toppled": np.count_nonzero(self.settled.contagion_round),
        }

    def layers(self) -> Iterator[Row]:
        for c in self.at:
            owner = self.settled.arrangement.ccps[c].spec.name
            yield from ({"owner": owner} | row for row in self.settled.layer_rows(c))

    def members(self) -> tuple[Row, list[Row]]:
        """The rows of `members`, largest loss first, and those of `member_layers`."""
        settled = self.settled
        plan = settled.plan
        ccps = settled.arrangement.ccps
        by_layer: dict[str, Floats] = {}
        for each in self._layers:
            if (borne := each.from_stakes + each.from_gains).any():
                by_layer[each.layer.name] = by_layer.get(each.layer.name, 0.0) + borne
        calls = (ccps[c].accounts.by_member(settled.debts.cleared[c]) for c in self.at)
        columns: Row = {
            "member": np.array(plan.members, object),
            "group": np.array(plan.group_names, object)[plan.group],
            "defaulted": settled.failed,
            "variation_margin": sum(calls),
            "unpaid": self.unpaid,
            "loss": sum(by_layer.values(), np.zeros(len(plan.members))),
            **settled.payments(self.at),
        }
        order = np.lexsort((-columns["unpaid"], -columns["loss"]))
        is_member = np.any([ccps[c].is_member for c in self.at], axis=0)
        order = order[is_member[order]]
        members = take(columns, order)
        layers = [
            {"member": members["member"], "layer": name, "loss": loss[order]}
            for name, loss in by_layer.items()
        ]
        return members | {"shock": self.shock}, layers
