"""`size_fund`: the smallest default fund that is exhausted with at most a given probability."""

import math
from collections.abc import Iterator
from typing import Annotated, Any

from pydantic import Field, field_validator

from fastclear.errors import InputError
from fastclear.io.scenario_file import ScenarioLike, as_scenario
from fastclear.model.ordering import in_name_order
from fastclear.model.roster import Roster
from fastclear.model.spec import Name, Number, Spec, Whole
from fastclear.model.waterfall import Waterfall
from fastclear.plan.plan import ArrangementPlan, Plan
from fastclear.questions.day.story import amount
from fastclear.questions.fund_size.search import FundSearch
from fastclear.questions.fund_size.trials import Aimed, Simulated, Trials, is_linked
from fastclear.results.kinds import SizeFundResult
from fastclear.results.size_fund import CURVE, FUNDS
from fastclear.results.tables import build_table
from fastclear.runs.notes import HANDFUL, scenario_notes
from fastclear.wording import days, with_error


class _Request(Spec):
    probability: Annotated[Number, Field(gt=0, lt=1)]
    arrangement: Name | None
    ccp: Name | None
    paths: Annotated[Whole, Field(ge=1000)]
    seed: Annotated[Whole, Field(ge=0, lt=2**64)] | None
    threads: Annotated[Whole, Field(ge=1, le=4096)] | None

    @field_validator("probability")
    @classmethod
    def _not_a_confidence(cls, given: float) -> float:
        if given > 0.5:
            raise ValueError(
                f"is the chance that the fund runs out, and {given:g} looks like a confidence. "
                f"Write {1 - given:.6g}."
            )
        return given


def size_fund(
    scenario: ScenarioLike,
    probability: float,
    *,
    arrangement: str | None = None,
    ccp: str | None = None,
    paths: int = 50_000,
    seed: int = 1,
    threads: int | None = None,
) -> SizeFundResult:
    """For each CCP, the smallest fund that is exhausted with at most `probability`.

    A fund is exhausted when losses over the horizon go beyond the prefunded layers. A larger
    fund also raises each defaulter's own contribution. Every other CCP keeps the scenario's fund.
    Given contributions keep their proportions.

    Args:
        scenario: A `Scenario`, a scenario file or a bundled name.
        probability: The greatest chance of exhaustion, such as 1e-6.
        arrangement: Only this arrangement's CCPs.
        ccp: Only CCPs of this name.
        paths: For each size tried, by importance sampling. Under a history, up to 16 times as
            many where they are needed.
        seed: The seed of every run.
        threads: By default every CPU.

    Returns:
        A `Result`. Its table `funds` has the size beside the Cover 2 fund and the scenario's own,
        and `curve` has every size tried.

    Examples:
        >>> import fastclear as fc
        >>> fc.size_fund("dealers", 1e-4, ccp="FX", paths=2000).funds["ccp"].to_pylist()
        ['FX']
    """
    given = {"arrangement": arrangement, "ccp": ccp, "paths": paths, "seed": seed}
    request = _Request(probability=probability, threads=threads, **given)
    scenario = as_scenario(scenario)
    options = {
        "paths": request.paths,
        "seed": 1 if request.seed is None else request.seed,
        "threads": request.threads,
    }
    whole = Plan(in_name_order(scenario))
    funds = [
        _Fund(whole, plan, c, request.probability, options) for plan, c in _chosen(whole, request)
    ]
    tables = {
        "funds": build_table(FUNDS, (fund.row() for fund in funds)),
        "curve": build_table(CURVE, (row for fund in funds for row in fund.curve())),
    }
    own_notes = dict.fromkeys(note for fund in funds for note in fund.notes())
    notes = (*scenario_notes(scenario), *whole.notes, *own_notes)
    details = {
        "summary": [fund.sentence() for fund in funds],
        "probability": request.probability,
        **funds[0].trials.sampling,
    }
    return SizeFundResult("size_fund", tables, scenario, notes, details)


def _chosen(plan: Plan, request: _Request) -> list[tuple[ArrangementPlan, int]]:
    def pick(key: str, noun: str, names: list[str]) -> list[str]:
        wanted = getattr(request, key)
        return names if wanted is None else [Roster(noun, names).pick(wanted, key)]

    arrangements = pick("arrangement", "arrangement", [a.name for a in plan.arrangements])
    ccps = [(a, c) for a in plan.arrangements if a.name in arrangements for c in range(len(a.ccps))]
    if not ccps:
        where = f"{arrangements[0]!r}" if request.arrangement else "the scenario"
        raise InputError(f"{where} has no CCP, and so no fund to size. Add a CCP to it.")
    names = [a.ccps[c].spec.name for a, c in ccps]
    wanted = Roster("CCP", pick("ccp", "CCP", names))
    return [found for found, name in zip(ccps, names, strict=True) if name in wanted]


class _Fund:
    """One CCP's search. It is over sizes, and results give the fund that each size comes to."""

    def __init__(
        self, whole: Plan, plan: ArrangementPlan, c: int, target: float, options: dict[str, Any]
    ) -> None:
        scenario, self.target = whole.scenario, target
        self.unit, self.horizon = scenario.unit, days(scenario.market.horizon_days)
        self.ccp = ccp = plan.ccps[c]
        self.labels = {"arrangement": plan.name, "ccp": ccp.spec.name}
        self.place = f'{ccp.spec.name} under "{plan.name}"'
        self.trials: Trials
        if whole.history and not (scenario.contagion or is_linked(plan, c)):
            self.trials = Aimed(whole, plan, c, options, target)
        else:
            self.trials = Simulated(whole, plan, c, options)
        trials, rules = self.trials, self.trials.rules
        present = (
            ccp.fund if trials.scales_given else whole.fund_size(ccp.accounts, ccp.sets, rules)
        )
        self.present = present if ccp.spec.waterfall else None
        cover_2 = Waterfall(cover=2, stress_confidence=rules.stress_confidence)
        self.cover_2 = whole.fund_size(ccp.accounts, ccp.sets, cover_2)
        scale = self.cover_2 or float(ccp.sets.deviation.max()) or trials.risk
        self.days = len(whole.history.days) if whole.history else 0
        self.search = FundSearch(trials.chance, scale, trials.limit, stepped=bool(self.days))
        for size in (self.cover_2, self.present or 0.0):
            self.search.at(size)
        self.root = root = self.search.smallest(target)
        # The search then found where the sampled losses end, not where the probability is met.
        self.unsure = bool(
            root and root.nearest.effective_paths < HANDFUL and root.nearest.upper > target
        )

    def _lifted(self, size: float) -> float:
        """The fund, once minimum contributions have lifted it from this size."""
        return self.trials.fund(size)[0]

    def _needed(self) -> tuple[float, float]:
        """The fund that was found, and its standard error."""
        assert self.root
        fund = self._lifted(self.root.size)
        if not self.trials.rules.minimum_contribution:
            return fund, self.root.error
        return fund, self._lifted(self.root.size + self.root.error) - fund

    def _columns(self, name: str, size: float | None) -> dict[str, float]:
        chance = () if size is None else self.search.at(size)
        return dict(zip((name, f"{name}_se", f"{name}_upper"), chance, strict=False))

    def row(self) -> dict[str, Any]:
        size, error = self._needed() if self.root else (None, None)
        return {
            **self.labels,
            "size": size,
            "size_se": None if self.unsure else error,
            "size_setting": self.root.size if self.root else None,
            "cover_2": self._lifted(self.cover_2),
            **self._columns("cover_2_probability", self.cover_2),
            "present": None if self.present is None else self.ccp.fund,
            **self._columns("present_probability", self.present),
        }

    def curve(self) -> Iterator[dict[str, Any]]:
        for size in sorted(self.search.tried):
            yield self.labels | {"size": self._lifted(size)} | self._columns("probability", size)

    def _verdict(self, size: float) -> str:
        chance = self.search.at(size)
        odds = with_error(chance.value, chance.error)
        if not chance.value:
            odds = f"under {chance.upper:.2g}" if chance.upper else "0"
        return f"of {amount(self._lifted(size))} is exhausted with probability {odds}"

    def sentence(self) -> str:
        root, unit = self.root, self.unit
        goal = f"to keep the probability of exhaustion within {self.horizon} to {self.target:g}"
        if root is None:
            floor = self.search.at(self.search.limit)
            text = (
                f"No fund of up to {amount(self.search.limit, unit)} suffices for {self.place} "
                f"{goal}: at that size it is {with_error(floor.value, floor.error)}."
            )
            if self.trials.linked:
                text += " When all its members default, no fund meets what crosses a link."
        elif self.unsure:
            text = (
                f"Too few paths exhaust a fund of {amount(self._lifted(root.size), unit)} at "
                f"{self.place} to tell whether it is enough {goal}."
            )
        elif not root.size:
            least = self._lifted(0.0)
            beyond = f" beyond its minimum contributions of {amount(least, unit)}" if least else ""
            text = f"{self.place} needs no fund{beyond} {goal}."
        else:
            size = with_error(*self._needed(), unit)
            text = f"{self.place} needs a fund of {size} {goal}."
        if self.present is not None and math.isclose(self.present, self.cover_2):
            return f"{text} Its present, Cover 2 fund {self._verdict(self.present)}."
        text += f" A Cover 2 fund {self._verdict(self.cover_2)}."
        if self.present is not None:
            text += f" Its present fund {self._verdict(self.present)}."
        return text

    def notes(self) -> Iterator[str]:
        if self.present is None:
            yield f"{self.place} has no waterfall, so its fund is sized with no skin in the game."
        elif not any(layer.prefunded and layer.fund_multiple for layer in self.ccp.layers):
            yield (
                f"No prefunded layer of {self.place} has a fund_multiple, so a larger fund helps "
                "only through each defaulter's own contribution."
            )
        if self.trials.scales_given:
            yield (
                f"Every fund tried for {self.place} is shared in the proportions of its present "
                "contributions, with no minimum."
            )
        if self.days:
            yield (
                f"These probabilities take the history's {self.days:,} rows for all that the "
                "market can do, and so do their errors. To test worse moves, use adequacy."
            )
        if self.unsure:
            yield (
                f"The size for {self.place} rests on a handful of paths or none, so it may be too "
                "small, and it has no standard error. Run more paths."
            )
        if self.trials.overlaps:
            yield (
                f"On some paths all members of {self.place} default, and its loss both crosses a "
                "link and stays uncovered. Those paths count more than once, so its "
                "probabilities, and its size, err on the high side."
            )
