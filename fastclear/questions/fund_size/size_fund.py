"""`size_fund`: a default fund, for a probability of exhaustion or from a look-back."""

from collections.abc import Iterator
from functools import partial
from typing import Annotated, Any

from pydantic import AfterValidator, Field

from fastclear.errors import InputError
from fastclear.estimate import Probability, cells
from fastclear.io.scenario_file import ScenarioLike, as_scenario
from fastclear.model.arguments import checked
from fastclear.model.ordering import in_name_order
from fastclear.model.roster import Roster
from fastclear.model.spec import Name, Number, Whole
from fastclear.model.waterfall import Waterfall
from fastclear.notes import Note
from fastclear.plan.plan import Plan
from fastclear.questions.day.given_shocks import GivenShocks
from fastclear.questions.fund_size.lookback import from_lookback
from fastclear.questions.fund_size.result import SizeFundResult, place
from fastclear.questions.fund_size.search import FundSearch
from fastclear.questions.fund_size.trials import Aimed, Request, Simulated, is_linked
from fastclear.runs.notes import HANDFUL, scenario_notes
from fastclear.sampling.workers import Workers
from fastclear.show.amounts import Unit, chance
from fastclear.show.assumptions import period
from fastclear.wording import joined, level

_BUFFER = 0.1
# What may be noted of a CCP. Each note names all the CCPs of which it holds.
_NOTES = {
    "no-waterfall": "With no waterfall, a fund is sized with no skin in the game",
    "no-fund-layer": "With no fund_multiple in a prefunded layer, a larger fund helps only "
    "through each defaulter's own contribution",
    "given-contributions": "Every fund tried is shared in the proportions of the present "
    "contributions, with no minimum",
    "too-few-paths": "The size is null where too few paths exhaust the fund to find it",
}


def _not_a_confidence(given: float) -> float:
    if given > 0.5:
        raise ValueError(
            f"is the chance that the fund runs out, and {given:g} looks like a confidence. "
            f"Write {1 - given:.6g}."
        )
    return given


def _not_per_cent(given: float) -> float:
    if given > 2:
        raise ValueError(f"is a share, and {given:g} looks like per cent. Write {given / 100:g}.")
    return given


_Probability = Annotated[Number, Field(gt=0, lt=1), AfterValidator(_not_a_confidence)]
_Buffer = Annotated[Number, Field(ge=0), AfterValidator(_not_per_cent)]


@checked
def size_fund(
    scenario: ScenarioLike,
    probability: _Probability | None = None,
    *,
    lookback: Annotated[Whole, Field(ge=1)] | None = None,
    buffer: _Buffer | None = None,
    shocks: Any = None,
    shock_pnl: Any = None,
    with_history: bool = False,
    arrangement: Name | None = None,
    ccp: Name | None = None,
    paths: Annotated[Whole, Field(ge=1000)] = 50_000,
    seed: Annotated[Whole, Field(ge=0, lt=2**64)] | None = 1,
    threads: Annotated[Whole, Field(ge=1, le=4096)] | None = None,
) -> SizeFundResult:
    """Size each CCP's default fund, for a `probability` of exhaustion or from a `lookback`.

    By probability, it is the smallest fund that will do. A fund is exhausted when losses over the
    horizon go beyond the prefunded layers. A larger fund also raises each defaulter's own
    contribution. Every other CCP keeps the scenario's fund. Given contributions keep their
    proportions. The pds and correlations decide the answer.

    From a look-back, it is `1 + buffer` times the largest Cover 2 loss over margin of the latest
    dates. Members share it in proportion to their own worst loss over margin, averaged over those
    dates, and pay at least any `minimum_contribution`. That needs no pds.

    Args:
        scenario: A `Scenario`, a scenario file or a bundled name.
        probability: The greatest chance of exhaustion, such as 1e-6.
        lookback: How many of the book's latest dates count, such as 60; or all, if it has fewer.
        buffer: The share added to the look-back's largest loss. By default 0.1.
        shocks: For a look-back, as in `adequacy`. By default, the history up to each date.
        shock_pnl: For a look-back, as in `adequacy`.
        with_history: Tries those shocks beside the history's days.
        arrangement: Only this arrangement's CCPs.
        ccp: Only CCPs of this name.
        paths: For each size that matters, by importance sampling. Up to 16 times as many
            where they are needed.
        seed: The seed of every run.
        threads: By default every CPU.

    Returns:
        A `Result`. Its table `funds` has the size beside the scenario's own. By probability,
        `curve` has every size tried. From a look-back, `contributions` has each member's, and
        `cover` each date's loss.

    Examples:
        >>> import fastclear as fc
        >>> fc.size_fund("dealers", 1e-4, ccp="FX", paths=2000).funds["ccp"].to_pylist()
        ['FX']
    """
    if (probability is None) == (lookback is None):
        raise InputError(
            "give either a probability of exhaustion (--probability 1e-6) or a look-back "
            "(--lookback 60), and not both."
        )
    only_lookback = {"buffer": buffer, "shocks": shocks, "shock_pnl": shock_pnl}
    idle = [name for name, value in only_lookback.items() if value is not None]
    if idle and lookback is None:
        raise InputError(f"{idle[0]} is for sizing from a lookback, not by probability. Remove it.")
    scenario = as_scenario(scenario)
    whole = Plan(in_name_order(scenario))
    chosen = _chosen(whole, arrangement, ccp)
    if lookback is not None:
        given = GivenShocks(whole, shocks, shock_pnl, with_history)
        buffer = _BUFFER if buffer is None else buffer
        return from_lookback(scenario, whole, chosen, given, lookback, buffer)
    assert probability is not None
    request = Request(probability, paths, 1 if seed is None else seed, Workers(threads))
    work = partial(_Fund, whole, request)
    with request.workers.aside(work, chosen, len(whole.risk.size)) as sized:
        funds = list(sized)
    tables = {
        "funds": SizeFundResult.funds.build(fund.row for fund in funds),
        "curve": SizeFundResult.curve.build(row for fund in funds for row in fund.curve()),
    }
    summary = [fund.sentence() for fund in funds]
    notes = (*scenario_notes(scenario), *whole.notes, *_notes(whole, funds))
    sampling = max((fund.trials.sampling for fund in funds), key=lambda each: each["paths"])
    details = {"summary": summary, "probability": probability, **sampling}
    return SizeFundResult("size_fund", tables, scenario, notes, details)


def _chosen(whole: Plan, arrangement: str | None, ccp: str | None) -> list[tuple[int, int]]:
    """The number of each arrangement and CCP to be sized."""
    plans = dict(enumerate(whole.arrangements))
    if arrangement is not None:
        names = Roster("arrangement", [plan.name for plan in whole.arrangements])
        number = names.row(names.pick(arrangement, "arrangement"))
        plans = {number: plans[number]}
    ccps = {(a, c): x.spec.name for a, plan in plans.items() for c, x in enumerate(plan.ccps)}
    if not ccps:
        where = repr(arrangement) if arrangement else "the scenario"
        raise InputError(f"{where} has no CCP, and so no fund to size. Add a CCP to it.")
    if ccp is None:
        return list(ccps)
    wanted = Roster("CCP", [Roster("CCP", ccps.values()).pick(ccp, "ccp")])
    return [at for at, name in ccps.items() if name in wanted]


class _Fund:
    """One CCP's search. It is over sizes, and results give the fund that each size comes to."""

    def __init__(
        self, whole: Plan, request: Request, at: tuple[int, int], workers: Workers
    ) -> None:
        plan = whole.arrangements[at[0]]
        kind = Simulated if whole.scenario.contagion or is_linked(plan, at[1]) else Aimed
        self.trials = trials = kind(whole, plan, at[1], request._replace(workers=workers))
        ccp = trials.ccp
        self.labels = {"arrangement": plan.name, "ccp": ccp.spec.name}
        cover_2 = Waterfall(cover=2, stress_confidence=trials.rules.stress_confidence)
        # The sizes that stand beside the one that is found.
        beside = {"cover_2": whole.fund_size(ccp.accounts, ccp.sets, cover_2)}
        if ccp.spec.waterfall:
            beside["present"] = ccp.fund if trials.scales_given else ccp.fund_by_rule
        scale = beside["cover_2"] or float(ccp.sets.deviation.max()) or trials.risk
        self.search = FundSearch(trials.chance, scale, trials.limit, whole.values.is_discrete)
        self.row: dict[str, Any] = self.labels | {"cover_2": self._lifted(beside["cover_2"])}
        self.row["present"] = ccp.fund if ccp.spec.waterfall else None
        # From the largest down, so that each has paths that are aimed at it.
        for name in sorted(beside, key=beside.__getitem__, reverse=True):
            self.row |= cells(**{f"{name}_probability": self.search.at(beside[name])})
        root = self.search.smallest(request.probability)
        self.has_too_few_paths = root is not None and _is_unsure(root.nearest, request.probability)
        if root is not None and not self.has_too_few_paths:
            fund = self._lifted(root.size)
            error = self._lifted(root.size + root.error) - fund
            self.row |= {"size": fund, "size_se": error, "size_setting": root.size}

    def _lifted(self, size: float) -> float:
        """The fund, once minimum contributions have lifted it from this size."""
        return self.trials.fund(size)[0]

    def curve(self) -> Iterator[dict[str, Any]]:
        for size, tried in sorted(self.search.tried.items()):
            yield self.labels | {"size": self._lifted(size)} | cells(probability=tried)

    def sentence(self) -> str:
        scenario = self.trials.whole.scenario
        unit = Unit(scenario.unit)
        most = level(self.trials.request.probability)
        goal = f"to keep the probability of exhaustion in {period(scenario)} to {most}"
        if "size" in self.row:
            fund = f"a fund of {unit.amount(self.row['size'], self.row['size_se'])}"
            if not self.row["size_setting"]:
                fund = "no fund beyond minimum contributions" if self.row["size"] else "no fund"
            return f"{place(self.row)} needs {fund} {goal}."
        why = "too few paths exhaust a fund that large. Run more paths"
        if not self.has_too_few_paths:
            least = chance(*map(float, self.search.at(self.search.limit)))
            why = f"even at {unit.amount(self.search.limit)}, it is {least}"
        return f"No fund was found for {place(self.row)} {goal}: {why}."

    def note_codes(self) -> Iterator[str]:
        ccp = self.trials.ccp
        if ccp.spec.waterfall is None:
            yield "no-waterfall"
        elif not any(layer.prefunded and layer.fund_multiple for layer in ccp.layers):
            yield "no-fund-layer"
        if self.trials.scales_given:
            yield "given-contributions"
        if self.has_too_few_paths:
            yield "too-few-paths"


def _is_unsure(nearest: Probability, target: float) -> bool:
    """Whether a search found only where the sampled losses end, not where the target is met."""
    is_thin = not nearest.value or nearest.value < HANDFUL**0.5 * nearest.se
    return bool(is_thin and nearest.upper > target)


def _notes(whole: Plan, funds: list[_Fund]) -> Iterator[Note]:
    for code, text in _NOTES.items():
        if places := [place(fund.labels) for fund in funds if code in fund.note_codes()]:
            yield Note(f"fund:{code}", f"{text}: {joined(places)}.")
    if whole.values.is_discrete:
        yield Note(
            "fund:history",
            f"These probabilities take the history's {len(whole.values.days):,} rows for all that "
            "the market can do, and so do their errors. To test worse moves, use adequacy.",
        )
