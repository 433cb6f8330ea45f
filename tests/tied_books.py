"""Small synthetic books with ties, and their losses by enumeration in whole numbers."""

from collections import defaultdict
from fractions import Fraction
from itertools import product
from math import prod

import numpy as np

import fastclear as fc


def scenario(members, accounts, pnl, waterfall, **market):
    ccp = fc.CCP(name="House", accounts=accounts, pnl=pnl, waterfall=waterfall)
    return fc.Scenario(
        market=fc.Market(members=members, **market),
        arrangements={"today": fc.Arrangement(ccps=[ccp])},
    )


def by(table, key):
    return {row[key]: row for row in table.to_pylist()}


def cover_2_book():
    """On the crash A and B lose 243.6 and 152.5 over margin, and so the fund is 396.1."""
    names = list("ABCDE")
    gains = [(0, -283.7), (0, -192.6), (0, 90), (1, 100), (-1, 80)]
    return scenario(
        {"member": names, "pd": [0.02] * 5},
        {"account": names, "member": names, "initial_margin": [40.1] * 5},
        {"day": ["calm", "crash"]} | dict(zip(names, gains, strict=True)),
        fc.Waterfall(cover=2),
    )


class TiedBook:
    """Five members in four groups, with four clients. Amounts are tenths, which no float holds.

    Margins, a contribution and the layers are each set to some day's loss.
    """

    members, groups, days = list("ABCDE"), list("GGCDE"), 4

    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        self.holder = [*range(5), *rng.integers(5, size=4)]
        self.owed = rng.integers(-2000, 3000, (9, self.days))
        self.margin = np.sort(self.owed, axis=1)[:, 1].clip(0)
        self.ported = np.arange(9) == 8
        self.pd = dict(zip("GCDE", rng.choice([0.1, 0.2, 0.3], 4), strict=True))
        over = np.array([self.over_margin(day) for day in range(self.days)])
        self.paid = rng.integers(1, 200, 5)
        self.paid[4] = np.sort(over[:, 4])[-2] or self.paid[4]
        # The layers end exactly at what C, and then C and group G, leave unpaid on some day.
        unpaid = np.maximum(over - self.paid, 0)
        self.skin = max(unpaid[:, 2].max() // 2, 1) if seed % 2 else unpaid[:, 2].max()
        self.paid[3] = max(unpaid[:, :3].sum(axis=1).max() - self.skin - self.paid[4], 1)
        self.unpaid = np.maximum(over - self.paid, 0)

    def over_margin(self, day):
        excess = self.owed[:, day] - self.margin
        excess[5:] = np.maximum(excess[5:], 0) * ~self.ported[5:]
        return np.bincount(self.holder, excess).astype(int).clip(0)

    def scenario(self):
        names = [f"account {n}" for n in range(9)]
        return scenario(
            {"member": self.members, "parent": self.groups, "pd": [*map(self.pd.get, self.groups)]},
            {"account": names, "member": [self.members[m] for m in self.holder]}
            | {"kind": ["house"] * 5 + ["client"] * 4, "ported": self.ported}
            | {"initial_margin": self.margin / 10},
            {"day": [f"day {n}" for n in range(self.days)]}
            | dict(zip(names, -self.owed / 10, strict=True)),
            fc.Waterfall(
                contributions={"member": self.members, "default_fund": self.paid / 10},
                skin_in_the_game=self.skin / 10,
                assessment_multiple=1,
            ),
            group_by="parent",
        )

    def outcomes(self):
        """Each day and set of defaulters: its chance, the layers' use, and members' losses."""
        for day, fails in product(range(self.days), product([False, True], repeat=4)):
            failed = dict(zip(self.pd, fails, strict=True))
            chance = prod(pd if failed[g] else 1 - pd for g, pd in self.pd.items()) / self.days
            down = np.array([failed[group] for group in self.groups])
            left, stake = int(self.unpaid[day, down].sum()), int(self.paid[~down].sum())
            use = []
            for size in (self.skin, stake, stake, 0, left):
                use.append(min(left, size))
                left -= use[-1]
            multiple = Fraction(int(use[1] + use[2]), stake or 1)
            yield chance, np.array(use) / 10, float(multiple) * self.paid * ~down / 10

    def expected(self):
        sums = defaultdict(float)
        for chance, use, losses in self.outcomes():
            sums["probability"] += chance * (use > 0)
            sums["expected_use"] += chance * use
            sums["expected_loss"] += chance * losses
            sums["whole_contribution"] += chance * (losses >= self.paid / 10)
        return sums
