"""The answer of `adequacy`, in sentences."""

from collections.abc import Iterator

import pyarrow as pa

from fastclear.model.waterfall import UNCOVERED
from fastclear.plan.plan import ArrangementPlan, CCPPlan, Plan
from fastclear.questions.day.cases import Row
from fastclear.questions.day.payers import payer_words
from fastclear.questions.day.search import ROUNDING
from fastclear.questions.day.story import MOST_NAMES, amount, shock_words
from fastclear.show.declared import rows_with
from fastclear.wording import counted, joined, number, quoted

_MOST_CCPS = 4


def covers(reverse: Row) -> bool:
    """Whether a row of `reverse` says that the prefunded layers meet the shocks as they are."""
    return reverse["multiple"] is None or reverse["multiple"] >= 1 - ROUNDING


def multiple_words(multiple: float) -> str:
    """Three digits, or as many as it takes to tell the multiple from 1."""
    if abs(multiple - 1) <= ROUNDING:
        return "1"
    return number(multiple, next(n for n in range(3, 12) if float(f"{multiple:.{n}g}") != 1))


def verdicts(
    plan: Plan, tables: dict[str, pa.Table], count: int, shocks: int, noun: str
) -> Iterator[str]:
    """For each arrangement, whether its funds cover `count` defaulters, and who would pay."""
    for arrangement in plan.arrangements:
        if arrangement.ccps:
            yield from _Verdict(plan, arrangement, tables, count, shocks, noun).paragraphs()


class _Verdict:
    def __init__(
        self,
        plan: Plan,
        arrangement: ArrangementPlan,
        tables: dict[str, pa.Table],
        count: int,
        shocks: int,
        noun: str,
    ) -> None:
        self.plan, self.tables, self.count, self.unit = (
            arrangement,
            tables,
            count,
            plan.scenario.unit,
        )
        self.under = f" under {quoted(arrangement.name)}" * (len(plan.arrangements) > 1)
        self.contagious = plan.scenario.contagion is not None
        self.party = "member" if plan.scenario.market.group_by is None else "group"
        few = {1: f"the one {noun} given", 2: f"both {noun}s"}
        self.every = few.get(shocks, f"all {counted(shocks, noun)}")

    def _rows(self, table: str, ccp: str | None, **equal: float) -> list[Row]:
        """A table's rows for one CCP, or for all at once, that have these values."""
        rows = rows_with(self.tables[table], arrangement=self.plan.name, ccp=ccp, **equal)
        return list(rows.to_pylist())

    def _reverse(self, ccp: CCPPlan) -> Row:
        return self._rows("reverse", ccp.spec.name, defaulters=self.count)[0]

    def paragraphs(self) -> Iterator[str]:
        weakest = sorted(self.plan.ccps, key=lambda ccp: _weakness(self._reverse(ccp)))
        yield from (" ".join(self._cover(ccp)) for ccp in weakest[:_MOST_CCPS])
        if rest := weakest[_MOST_CCPS:]:
            failing = sum(not covers(self._reverse(ccp)) for ccp in rest)
            yield (
                f"Of the other {counted(len(rest), 'CCP')}{self.under}, the prefunded layers give "
                f"out at {failing or 'none'}."
            )
        if paying := " ".join(self._who_pays()):
            yield paying

    def _cover(self, ccp: CCPPlan) -> Iterator[str]:
        row, place = self._reverse(ccp), f"{ccp.spec.name}{self.under}"
        parties, multiple = counted(self.count, self.party), row["multiple"]
        held = sum(layer.holds(ccp.fund) for layer in ccp.layers if layer.prefunded)
        layers = f"The prefunded layers of {place}, {amount(held, self.unit)},"
        if covers(row):
            opening = f"{layers} cover" if held else f"{place} has nothing prefunded. Margins cover"
            yield f"{opening} the default of any {parties} on {self.every}."
        else:
            opening = (
                f"{layers} do not" if held else f"{place} has nothing prefunded. Margins do not"
            )
            yield f"{opening} cover the default of {parties}."
        who = joined(row["groups"], MOST_NAMES)
        defaults = f"{who} default{'s' * (len(row['groups']) == 1)}"
        if multiple is None:
            yield "No multiple of the moves exhausts them."
        elif not multiple:
            yield f"They give out on the slightest move, if {defaults}."
        else:
            times = f"{multiple_words(multiple)} times the moves of {shock_words(row['shock'])}"
            yield f"They give out at {times}, if {defaults}."
        if not covers(row) and row["prefunded"] < held * (1 - ROUNDING):
            whose = "the defaulters' own contributions"
            if self.contagious:
                whose = "the contributions of those that default or are brought down,"
            yield f"Without {whose} they hold {amount(row['prefunded'])}."
        fewer = [r["defaulters"] for r in self._rows("reverse", ccp.spec.name) if covers(r)]
        if fewer and not covers(row):
            yield f"The layers do cover any {counted(max(fewer), self.party)}."

    def _who_pays(self) -> Iterator[str]:
        """The worst case across the arrangement's CCPs, on the shocks as they are."""
        case, several = {"defaulters": self.count, "multiple": 1}, len(self.plan.ccps) > 1
        if not (found := self._rows("worst", None, **case)):
            return
        worst, parties = found[0], counted(self.count, self.party)
        place = f"{'all CCPs together' if several else self.plan.ccps[0].spec.name}{self.under}"
        if not worst["unpaid"]:
            yield f"At {place}, defaulters' own resources meet all that they owe on {self.every}."
            return
        if worst["toppled"]:
            parties += " and those brought down with them"
        yield (
            f"The most that {parties} would leave unpaid at {place} is "
            f"{amount(worst['unpaid'], self.unit)}: {joined(worst['groups'], MOST_NAMES)}, on "
            f"{shock_words(worst['shock'])}."
        )
        members = self._rows("members", None, defaulters=self.count)
        short = {row["group"] for row in members if row["unpaid"]}
        within = [group for group in worst["groups"] if group not in short]
        # Where others topple, a group that owes the CCPs nothing may be what brings them down.
        if within and not worst["toppled"]:
            names = joined(within, MOST_NAMES)
            yield f"{names} would leave nothing unpaid, but would no longer share the loss."
        if worst["toppled"]:
            yield f"That brings down {counted(worst['toppled'], 'more member')}."
        if several:
            beyond = amount(worst["beyond_prefunded"]) if worst["beyond_prefunded"] else "None"
            yield f"{beyond} of the loss goes beyond the prefunded layers."
        else:
            yield self._waterfall(self.plan.ccps[0], case)
        if losers := [row for row in members if row["loss"]]:
            name, loss = losers[0]["member"], amount(losers[0]["loss"])
            most = f"Of the {len(losers):,} members that would pay, {name} pays the most"
            yield f"{most if losers[1:] else f'Only {name} would pay'}, {loss}."
        (reverse,) = self._rows("reverse", None, defaulters=self.count)
        if not covers(reverse) and not worst["beyond_prefunded"] and not several:
            yield (
                f"The prefunded layers meet that loss. {joined(reverse['groups'], MOST_NAMES)} "
                "would leave no more unpaid, but would take more contributions out of the fund."
            )

    def _waterfall(self, ccp: CCPPlan, case: dict[str, int]) -> str:
        fates = {layer.name: f"falls on {payer_words(ccp, layer)}" for layer in ccp.layers}
        fates[UNCOVERED] = "stays uncovered"
        used = [row for row in self._rows("layers", None, **case) if row["use"]]
        parts = [f"{amount(row['use'])} {fates[row['layer']]}" for row in used]
        return f"Of the loss, {joined(parts)}."


def _weakness(reverse: Row) -> float:
    return float("inf") if reverse["multiple"] is None else float(reverse["multiple"])
