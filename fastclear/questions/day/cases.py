"""The cases that a search finds, each run down the waterfalls and written as rows."""

from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any

import numpy as np

from fastclear.model.scenario import Scenario
from fastclear.model.waterfall import UNCOVERED
from fastclear.plan.plan import LinkPlan
from fastclear.plan.sets import Floats
from fastclear.questions.day.payers import Share, payments, shares
from fastclear.questions.day.search import Case
from fastclear.questions.day.settlement import Settler
from fastclear.questions.day.shock import Shock, members_of
from fastclear.questions.day.story import group_words

Row = dict[str, Any]


class Shocks:
    """Named rows of `moves`, which is [shock, class]. `scenario` is as the user ordered it."""

    def __init__(
        self, scenario: Scenario, settler: Settler, names: list[str], moves: Floats
    ) -> None:
        self.settler, self.plan = settler, settler.plan
        self.names, self.moves = names, moves
        self.groups = scenario.market.groups[0]
        self.at = cache(lambda row, multiple: Shock(settler, moves[row], row, multiple))


class Outcome:
    """A case as seen from some CCPs of arrangement `a`. The groups default at the others too."""

    def __init__(self, shocks: Shocks, a: int, ccps: Sequence[int], case: Case) -> None:
        self.plan = plan = shocks.plan
        self.ccps = {c: plan.arrangements[a].ccps[c] for c in ccps}
        shock, self.first = shocks.at(case.shock, case.multiple), members_of(plan, case.groups)
        self.valued, self.settled = shock.valued(a), shock.settle(a, case.groups)
        self.shock = shocks.names[case.shock] if case.multiple else None
        self.groups = group_words(plan, self.first, shocks.groups)
        self.unpaid = self.valued.unpaid_at_ccps[list(ccps)].sum(axis=0)
        self.shares = {
            c: list(shares(plan.arrangements[a], c, self.valued.debts, self.settled)) for c in ccps
        }
        self.from_links, self.to_links = self._across_links(plan.arrangements[a].links)
        self.loss = self.unpaid[self.settled.failed].sum() + self.from_links

    def _across_links(self, links: Sequence[LinkPlan]) -> tuple[float, float]:
        """What other CCPs fail to pay these, and what these fail to pay others."""
        taken = passed = 0.0
        for link, (at_near, at_far) in zip(links, self.settled.link_loss, strict=True):
            if link.near in self.ccps and link.far not in self.ccps:
                taken += at_near
                passed += at_far
            elif link.far in self.ccps and link.near not in self.ccps:
                taken += at_far
                passed += at_near
        return taken, passed

    def _every_share(self) -> list[Share]:
        return [share for layers in self.shares.values() for share in layers]

    def named(self) -> Row:
        """The columns that say which case it is."""
        survives, prefunded = ~self.settled.failed, 0.0
        for c, ccp in self.ccps.items():
            gains = ccp.accounts.gains(self.valued.debts.cleared[c])
            held = float(ccp.stake @ survives), float(gains @ survives)
            prefunded += sum(layer.holds(*held) for layer in ccp.layers if layer.prefunded)
        # `build_table` takes a bare list for a column.
        return {"shock": self.shock, "groups": [self.groups], "prefunded": prefunded}

    def worst(self) -> Row:
        used = [
            (not share.layer.prefunded, place, share.layer.name, share.use)
            for layers in self.shares.values()
            for place, share in enumerate(layers)
            if share.use
        ]
        uncovered = self.settled.use[UNCOVERED][list(self.ccps)].sum()
        called = sum(use for later, _, _, use in used if later)
        deepest = max(used)[2] if used else None
        if uncovered:
            deepest = UNCOVERED
        elif self.to_links:
            deepest = "linked CCPs"
        return self.named() | {
            "unpaid": self.loss,
            "from_links": self.from_links,
            "beyond_prefunded": called + uncovered + self.to_links,
            "deepest_layer": deepest,
            "uncovered": uncovered,
            "toppled": np.count_nonzero(self.settled.contagion_round),
        }

    def layers(self) -> Iterator[Row]:
        for c, ccp in self.ccps.items():
            rows = [(share.layer.name, share.available, share.use) for share in self.shares[c]]
            for name, available, use in [*rows, (UNCOVERED, None, self.settled.use[UNCOVERED][c])]:
                labels = {"owner": ccp.spec.name, "layer": name}
                yield labels | {"available": available, "use": use}

    def members(self) -> tuple[Row, list[Row]]:
        """The rows of `members`, largest loss first, and those of `member_layers`."""
        plan, failed, debts = self.plan, self.settled.failed, self.valued.debts.cleared
        used = [share for share in self._every_share() if share.use]
        by_layer: dict[str, Floats] = {}
        for share in used:
            if (borne := share.from_stakes + share.from_gains).any():
                by_layer[share.layer.name] = by_layer.get(share.layer.name, 0.0) + borne
        columns: Row = {
            "member": np.array(plan.members, object),
            "group": np.array(plan.group_names, object)[plan.group],
            "defaulted": failed,
            "variation_margin": sum(x.accounts.by_member(debts[c]) for c, x in self.ccps.items()),
            "unpaid": self.unpaid * failed,
            "loss": sum(by_layer.values(), np.zeros(len(failed))),
            **payments(used, len(failed)),
        }
        order = np.lexsort((-columns["unpaid"], -columns["loss"]))
        order = order[np.any([ccp.is_member for ccp in self.ccps.values()], axis=0)[order]]
        members = {key: values[order] for key, values in columns.items()}
        layers = [
            {"member": members["member"], "layer": name, "loss": loss[order]}
            for name, loss in by_layer.items()
        ]
        return members | {"shock": self.shock}, layers
