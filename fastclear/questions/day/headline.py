"""Cover 2 in sentences, which never claim more than the full settlement bears out."""

from collections.abc import Iterator, Mapping

import pyarrow as pa

from fastclear.model.scenario import Scenario
from fastclear.questions.day.settlement import Row
from fastclear.questions.day.words import (
    MOST_NAMES,
    ROUNDING,
    covers,
    default_words,
    multiple_words,
    shock_words,
)
from fastclear.show.amounts import Unit, chance
from fastclear.show.declared import grouped, rows_with
from fastclear.wording import counted, joined, quoted

_PARTS = {
    "from_positions": "from positions",
    "from_margins": "from margins",
    "from_new_case": "from a new worst pair or shock",
}


class Standing:
    """One CCP's latest row of `cover`, beside the full settlement of `count` defaulters."""

    def __init__(
        self, scenario: Scenario, tables: Mapping[str, pa.Table], where: Row, count: int
    ) -> None:
        self.where = where
        self.trend: list[Row] = rows_with(tables["cover"], **where).to_pylist()
        self.row = row = self.trend[-1]
        (self._reverse,) = rows_with(tables["reverse"], **where, defaulters=count).to_pylist()
        self.accounts = _driving(rows_with(tables["accounts"], **where).to_pylist())
        self._scenario = scenario
        self._count = count
        self._unit = Unit(scenario.unit)
        self.name = where["ccp"]
        if len(scenario.arrangements) > 1:
            self.name += f" under {quoted(where['arrangement'])}"
        self.within = row["headroom"] >= 0
        self.settles = covers(self._reverse)

    def weakness(self) -> tuple[int, float]:
        unfunded = float("inf") if self.row["over_margin"] else 0.0
        return -(self.within + self.settles), self.row["utilisation"] or unfunded

    def outcome(self) -> str:
        """Of the full settlement, for a table."""
        if not self.settles:
            return "FAILS"
        if self._count < 2:
            return "passes with 1 defaulter"
        return "passes" if self.within else "passes on recoveries or other resources"

    def opening(self) -> str:
        row, amount = self.row, self._unit.amount
        subject = f"On the book of {row['as_of']}, the" if row["as_of"] else "The"
        subject += f" Cover 2 stress loss over margin at {self.name} is"
        if not row["over_margin"]:
            return f"{subject} nil: margins meet every shock. {self._settlement()}"
        loss = (
            f"{subject} {amount(row['over_margin'])}, if {default_words(self._losers())} on the "
            f"moves of {shock_words(row['shock'])}."
        )
        if not row["prefunded"]:
            return f"{loss} Nothing is prefunded, so Cover 2 is NOT met."
        share = _per_cent(row["utilisation"])
        left = f"which leaves headroom of {amount(row['headroom'])}"
        if not self.within:
            left = f"so Cover 2 is NOT met, by {amount(-row['headroom'])}"
        use = f"That is {share} of the prefunded resources of {amount(row['prefunded'])}, {left}."
        return f"{loss} {use} {self._settlement()}".strip()

    def _losers(self) -> list[str]:
        """The case's groups, less any that stays within its margins."""
        losing = {row["group"] for row in self.accounts}
        return [group for group in self.row["groups"] if group in losing]

    def _settlement(self) -> str:
        party = "member" if self._scenario.market.group_by is None else "group"
        parties = counted(self._count, party)
        if self.settles and self.within:
            return f"Settled in full, the default of any {parties} is covered."
        if self.settles and self._count >= 2:
            return "A full settlement passes, but only on recoveries or other resources."
        if self.settles or not self.within:
            return ""
        causes = ["the loss of defaulters' unused contributions"]
        if self._count > 2:
            causes.insert(0, "the further defaults")
        if self._scenario.arrangements[self.where["arrangement"]].links:
            causes.append("losses across links")
        if self._scenario.contagion is not None:
            causes.append("contagion")
        return (
            f"But the full settlement of {parties}, which also counts {joined(causes)}, FAILS: the "
            f"resources are exhausted if {default_words(self._reverse['groups'])}."
        )

    def change(self) -> Iterator[str]:
        if len(self.trend) < 2:
            return
        before = self.trend[-2]
        row = self.row
        amount = self._unit.amount
        change = sum(row[key] for key in _PARTS)
        is_same = abs(change) <= ROUNDING * row["over_margin"]
        moved = f"has {'risen' if change > 0 else 'fallen'} by {amount(abs(change))}"
        parts = [
            f"{'up' if row[key] > 0 else 'down'} {amount(abs(row[key]))} {words}"
            for key, words in _PARTS.items()
            if row[key]
        ]
        text = f"Since {before['as_of']} the loss {'is unchanged' if is_same else moved}"
        yield f"{text}: {joined(parts)}." if parts else f"{text}."
        short = [x for x in self.trend if x["headroom"] < 0]
        peak = max(self.trend, key=lambda each: each["over_margin"])
        yield (
            f"Its peak over the {len(self.trend):,} dates was {amount(peak['over_margin'])}, on "
            f"{peak['as_of']}, and it exceeded the prefunded resources on {len(short) or 'none'} "
            "of them."
        )

    def payment(self) -> str:
        row = self.row
        if not row["largest_payment"]:
            return "No member owes variation margin on any shock."
        return (
            "The largest payment due is variation margin of "
            f"{self._unit.amount(row['largest_payment'])}, from {joined(row['payment_groups'])} "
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
    if failing := [each.name for each in others if not (each.within and each.settles)]:
        return f"{weakest.opening()} There is a shortfall at {joined(failing, MOST_NAMES)} too."
    return f"{weakest.opening()} Every other CCP passes both tests."
