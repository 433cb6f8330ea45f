"""A fund from the largest Cover 2 loss over margin of a book's latest dates."""

from collections.abc import Iterator
from contextlib import closing
from typing import Any, NamedTuple

import numpy as np

from fastclear.model.scenario import Scenario
from fastclear.notes import Note
from fastclear.plan.parts import CCPPlan
from fastclear.plan.plan import Plan
from fastclear.plan.sets import Flags, Floats
from fastclear.questions.day.cover import Cover
from fastclear.questions.day.given_shocks import GivenShocks
from fastclear.questions.fund_size.result import SizeFundResult, place
from fastclear.wording import counted, joined


class _Date(NamedTuple):
    """One CCP on one date. The arrays are by member."""

    case: dict[str, Any]  # its row of the table `cover`
    worst: Floats  # each one's own worst loss over margin
    is_member: Flags


class _Fund:
    """One CCP's next fund, from its `dates`, beside that of its latest plan."""

    def __init__(self, plan: Plan, ccp: CCPPlan, dates: list[_Date], buffer: float) -> None:
        self.ccp = ccp
        self.dates = dates
        self.members = np.array(plan.members)
        self.labels = {"arrangement": plan.arrangements[ccp.arrangement].name, "ccp": ccp.spec.name}
        self.peak = max((date.case for date in dates), key=lambda case: case["over_margin"])
        self.size = (1 + buffer) * self.peak["over_margin"]
        self.mean_worst = np.mean([date.worst for date in dates], axis=0)
        self.share = self.mean_worst / (self.mean_worst.sum() or 1.0)
        self.dates_a_member = np.sum([date.is_member for date in dates], axis=0)
        rules = ccp.spec.waterfall
        minimum = (rules.minimum_contribution or 0.0) if rules else 0.0
        least = np.where(self.dates_a_member > 0, minimum, 0.0)
        self.contribution = np.maximum(self.size * self.share, least)
        self.lift = float((self.contribution - self.size * self.share).sum())

    def row(self) -> dict[str, Any]:
        return self.labels | {
            "size": self.size,
            "size_se": 0.0,
            "over_margin": self.peak["over_margin"],
            "as_of": self.peak["as_of"] if self.size else None,
            "with_minimums": self.size + self.lift,
            "present": self.ccp.fund if self.ccp.spec.waterfall else None,
        }

    def contributions(self) -> dict[str, Any]:
        columns = {
            "member": self.members,
            "default_fund": self.contribution,
            "mean_over_margin": self.mean_worst,
            "share": self.share,
            "dates": self.dates_a_member,
        }
        if self.ccp.spec.waterfall:
            columns["present"] = self.ccp.contribution
            columns["change"] = self.contribution - self.ccp.contribution
        listed = self.dates_a_member + self.contribution + self.ccp.contribution > 0
        return self.labels | {name: column[listed] for name, column in columns.items()}

    def notes(self) -> Iterator[Note]:
        is_partial = (self.dates_a_member > 0) & (self.dates_a_member < len(self.dates))
        if partial := self.members[is_partial].tolist():
            yield Note(
                "fund:absent-members",
                f"At {place(self.labels)}, a date on which a member has no account counts as no "
                f"loss in its average. That lowers the share of {joined(partial, 4)}.",
            )
        if gone := self.members[(self.contribution > 0) & ~self.ccp.is_member].tolist():
            yield Note(
                "fund:former-members",
                f"At {place(self.labels)}, the fund counts on {joined(gone, 4)}, with no account "
                "on the latest date. Remove the rows of any that has left for good.",
            )


def from_lookback(
    scenario: Scenario,
    plan: Plan,
    chosen: list[tuple[int, int]],
    given: GivenShocks,
    lookback: int,
    buffer: float,
) -> SizeFundResult:
    """`plan` is the latest date's, and `chosen` numbers each arrangement and CCP to be sized."""
    dates: dict[tuple[int, int], list[_Date]] = {at: [] for at in chosen}
    books = []
    with closing(given.by_date(lookback)) as by_date:
        for shocks in by_date:
            books.append(shocks.date)
            for a, c in chosen:
                cover = Cover(shocks, shocks.plan.arrangements[a].ccps[c])
                dates[a, c].append(_Date(cover.case(), cover.by_member, cover.ccp.is_member))
    funds = [_Fund(plan, plan.arrangements[a].ccps[c], dates[a, c], buffer) for a, c in chosen]
    tables = {
        "funds": SizeFundResult.funds.build(fund.row() for fund in funds),
        "contributions": SizeFundResult.contributions.build(f.contributions() for f in funds),
        "cover": SizeFundResult.cover.build(f.labels | d.case for f in funds for d in f.dates),
    }
    notes = [*given.notes, *plan.notes, *(note for fund in funds for note in fund.notes())]
    if len(books) < lookback:
        has = counted(len(books), "date") if books[0] else "no dates, and counts as one"
        text = f"The look-back is of {lookback:,} dates, but the book has {has}."
        notes.insert(0, Note("fund:short-lookback", f"{text} More could only raise the fund."))
    details = {
        "lookback": lookback,
        "buffer": buffer,
        "date_count": len(books),
        "first_date": books[0],
        "last_date": books[-1],
        "shock_count": len(given.latest.names),
    }
    return SizeFundResult("size_fund", tables, scenario, tuple(notes), details)
