"""Where each CCP stands, in sentences that never claim more than the full settlement bears out."""

from collections.abc import Mapping

import pyarrow as pa

from fastclear.model.scenario import Scenario
from fastclear.questions.day.settlement import ROUNDING, Row
from fastclear.questions.day.story import MOST_NAMES, default_words, multiple_words, shock_words
from fastclear.show.amounts import Unit, chance
from fastclear.show.declared import grouped, rows_with
from fastclear.wording import counted, joined, quoted

CHANGES = {
    "from_positions": "from positions",
    "from_margins": "from margins",
    "from_new_case": "from a new worst pair or shock",
}


def ccp_words(scenario: Scenario, arrangement: str, ccp: str) -> str:
    """A CCP's name, with its arrangement's where there are several."""
    return f"{ccp} under {quoted(arrangement)}" if len(scenario.arrangements) > 1 else ccp


def covers(reverse: Row) -> bool:
    """Whether a row of `reverse` says that the prefunded layers meet the shocks as they are."""
    return reverse["multiple"] is None or reverse["multiple"] >= 1 - ROUNDING


class Standing:
    """One CCP's latest row of `cover`, beside the full settlement of `count` defaulters."""

    def __init__(
        self, scenario: Scenario, tables: Mapping[str, pa.Table], where: Row, count: int
    ) -> None:
        self.where = where
        self.trend: list[Row] = rows_with(tables["cover"], **where).to_pylist()
        self.row = self.trend[-1]
        (self._limit,) = rows_with(tables["reverse"], **where, defaulters=count).to_pylist()
        self.accounts = _driving(rows_with(tables["accounts"], **where).to_pylist())
        self._count = count
        self._parties = counted(count, "member" if scenario.market.group_by is None else "group")
        self._amount = Unit(scenario.unit).amount
        self.name = ccp_words(scenario, where["arrangement"], where["ccp"])
        self.within = self.row["headroom"] >= 0
        self.settles = covers(self._limit)
        self.failures = [self.within, self.settles].count(False)

    def weakness(self) -> tuple[int, float]:
        unfunded = float("inf") if self.row["over_margin"] else 0.0
        return self.failures, self.row["utilisation"] or unfunded

    def outcome(self) -> str:
        """Of the full settlement."""
        verdict = "passes" if self.settles else "FAILS"
        if self._count != 2:
            return f"{verdict} with {counted(self._count, 'defaulter')}"
        if self.settles and not self.within:
            return "passes only on recoveries or other resources"
        return verdict

    def opening(self) -> str:
        row, amount = self.row, self._amount
        subject = f"On the book of {row['as_of']}, the" if row["as_of"] else "The"
        subject += f" Cover 2 stress loss over margin at {self.name} is"
        if not row["over_margin"]:
            return f"{subject} nil: margins meet every shock. {self._settlement()}"
        # The second group may stay within its margins.
        losing = {account["group"] for account in self.accounts}
        who = default_words([group for group in row["groups"] if group in losing])
        shock = shock_words(row["shock"])
        loss = f"{subject} {amount(row['over_margin'])}, if {who} on the moves of {shock}."
        if not row["prefunded"]:
            return f"{loss} Nothing is prefunded, so Cover 2 is NOT met."
        share = _per_cent(row["utilisation"])
        left = f"which leaves headroom of {amount(row['headroom'])}"
        if not self.within:
            left = f"so Cover 2 is NOT met, by {amount(-row['headroom'])}"
        use = f"That is {share} of the prefunded resources of {amount(row['prefunded'])}, {left}."
        return f"{loss} {use} {self._settlement()}"

    def _settlement(self) -> str:
        if not self.within:
            return f"The full settlement {self.outcome()}."
        if self.settles:
            return f"Settled in full, the default of any {self._parties} is covered."
        fails = f"But the full settlement FAILS if {default_words(self._limit['groups'])}"
        if self._count > 2:
            return f"{fails}, which is more than Cover 2 allows for."
        return (
            f"{fails}: defaulters take their unused contributions with them, and losses may "
            "spread through any links or contagion."
        )

    def reverse(self) -> str:
        limit = self._limit
        subject = f"{self.name} has nothing prefunded. Defaulters' resources and any recoveries"
        if held := self.row["prefunded"]:
            subject = f"The prefunded layers of {self.name}, {self._amount(held)},"
        if self.settles:
            verdict = f"{subject} cover the default of any {self._parties} on every shock."
        else:
            verdict = f"{subject} do not cover the default of {self._parties}."
        if limit["multiple"] is None:
            return f"{verdict} No multiple of the moves exhausts them."
        when = "on the slightest move"
        if multiple := limit["multiple"]:
            when = f"at {multiple_words(multiple)} times the moves of {shock_words(limit['shock'])}"
        return f"{verdict} They are exhausted {when}, if {default_words(limit['groups'])}."

    def change(self) -> str:
        """Since the date before, if there is one."""
        if len(self.trend) < 2:
            return ""
        row, amount = self.row, self._amount
        before = self.trend[-2]
        parts = [
            f"{'up' if row[key] > 0 else 'down'} {amount(abs(row[key]))} {words}"
            for key, words in CHANGES.items()
            if row[key]
        ]
        short = sum(each["headroom"] < 0 for each in self.trend)
        peak = max(self.trend, key=lambda each: each["over_margin"])
        return (
            f"On {before['as_of']} the loss was {amount(before['over_margin'])}, and since then it "
            f"is {joined(parts) or 'unchanged'}. Its peak over the {len(self.trend):,} dates was "
            f"{amount(peak['over_margin'])}, on {peak['as_of']}, and it exceeded the prefunded "
            f"resources on {short or 'none'} of them."
        )

    def payment(self) -> str:
        row = self.row
        if not row["largest_payment"]:
            return "No member owes variation margin on any shock."
        return (
            "The largest payment due is variation margin of "
            f"{self._amount(row['largest_payment'])}, from {joined(row['payment_groups'])} "
            f"on the moves of {shock_words(row['payment_shock'])}."
        )


def _driving(accounts: list[Row]) -> list[Row]:
    """The accounts whose losses over margin, less house surpluses, sum to the Cover 2 loss."""
    by_member = grouped(accounts, "member")
    loss = {name: sum(row["beyond_margin"] for row in rows) for name, rows in by_member.items()}
    return [row for row in accounts if row["beyond_margin"] and loss[row["member"]] > 0]


def _per_cent(share: float) -> str:
    """In per cent, and 100% only where it is."""
    if abs(share - 1) > 0.01:
        return chance(share)
    return f"{100 * float(multiple_words(share)):.10g}%"


def standings(scenario: Scenario, tables: Mapping[str, pa.Table], count: int) -> list[Standing]:
    """Each CCP's, the weakest first."""
    cover = tables["cover"]
    places = rows_with(cover, as_of=cover["as_of"][-1].as_py()).select(["arrangement", "ccp"])
    each = [Standing(scenario, tables, where, count) for where in places.to_pylist()]
    return sorted(each, key=Standing.weakness, reverse=True)


def headline(standings: list[Standing]) -> str:
    """The weakest CCP's opening, and which others fail."""
    weakest, *others = standings
    if not others:
        return weakest.opening()
    if failing := [each.name for each in others if each.failures]:
        return f"{weakest.opening()} There is a shortfall at {joined(failing, MOST_NAMES)} too."
    return f"{weakest.opening()} Every other CCP passes both tests."
