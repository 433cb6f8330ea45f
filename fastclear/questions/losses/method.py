"""How the figures were made, what they hold only under, and what to ask for next."""

from collections.abc import Iterator

from fastclear.io.shell import shell_word
from fastclear.model.members import TRADING_DAYS
from fastclear.model.scenario import Scenario
from fastclear.show.assumptions import is_generated, period, t_copula
from fastclear.show.result import Result
from fastclear.wording import counted, days, joined, level, percent, setting

# Over more days than this, a CCP would have replenished its resources between defaults.
_LONG = 30
# A yearly chance of default that no sound firm has.
_DIRE = 0.1


def method(result: Result) -> Iterator[str]:
    details = result.details
    if result.scenario is not None:
        yield f"This rests on {_in_brief(result.scenario)}."
        yield from _limits(result.scenario, details.get("networks", 1))
    if result.kind == "exact":
        yield "Nothing is sampled, so ± is the numerical error."
        return
    if result.kind == "compare":
        yield details["method"]
        if details["reached"]:
            whose = "This member's" if "member" in details else "Each member's"
            most = percent(details["reached"], 2)
            yield f"{whose} expected loss has a standard error of at most {most}."
    else:
        how = " by importance sampling" if details["sampling"] == "importance" else ""
        yield f"The run has {counted(details['paths'], 'path')}{how}."
    if details["paths"]:
        yield f"The seed is {details['seed']}, and ± is one standard error."


def _in_brief(scenario: Scenario) -> str:
    """The assumptions that move an answer most, as the object of a sentence."""
    market = scenario.market
    members = counted(len(market.members), "member")
    if (groups := len(market.groups[0])) < len(market.members):
        members += f" in {counted(groups, 'group')}"
    parts = [_default_chances(scenario)]
    # Arrangements can differ in little else, and a reader would credit the netting.
    if len(spans := sorted(_close_outs(scenario))) > 1:
        parts.append(f"close-outs of {setting(spans[0])} to {days(spans[-1])}")
    dof = scenario.dependence.dof
    parts.append("a Gaussian copula" if dof is None else f"a {t_copula(dof)}")
    if factors := [name for name, share in scenario.dependence.default_factors.items() if share]:
        parts.append(f"defaults that cluster by {joined(factors)}")
    return f"{members}, with {joined(parts)}"


def _default_chances(scenario: Scenario) -> str:
    market = scenario.market
    if "horizon_days" in market.model_fields_set:
        pds = _yearly_pds(scenario)
        when = "a year"
    else:
        pds = market.members["pd"].to_pylist()
        when = f"in {period(scenario)}"
    risky = [pd for pd in pds if pd] or pds
    if len(risky) < len(pds):
        safe = [name for name, pd in zip(market.member_names, pds, strict=True) if not pd]
        when += f" (but none for {joined(safe, 2)})"
    ends = dict.fromkeys(percent(pd, 2) for pd in (min(risky), max(risky)))
    return f"chances of default of {' to '.join(ends)} {when}"


def _yearly_pds(scenario: Scenario) -> list[float]:
    periods = TRADING_DAYS / scenario.market.horizon_days
    return [1 - (1 - pd) ** periods for pd in scenario.market.members["pd"].to_pylist()]


def _looks_yearly(scenario: Scenario) -> bool:
    """Whether chances of default for a year may have been given, unawares, as the horizon's."""
    market = scenario.market
    if scenario.description or "horizon_days" not in market.model_fields_set:
        return False
    if any(row.get("annual_pd") for row in market.members.to_pylist()):
        return False
    return market.horizon_days <= _LONG and min(_yearly_pds(scenario)) > _DIRE


def _close_outs(scenario: Scenario) -> set[float]:
    """The margin periods of risk of the CCPs, and of arrangements that have none."""
    margins = [ccp.margin for ccp in scenario._ccps]
    if len(scenario.market.book.notional):
        margins += [each.margin for each in scenario.arrangements.values() if not each.ccps]
    return {margin.period_days or scenario.market.horizon_days for margin in margins}


def _limits(scenario: Scenario, networks: int) -> Iterator[str]:
    if _looks_yearly(scenario):
        yield (
            f"Every member's chance of default is over {level(_DIRE)} a year, which is a crisis. "
            "If the column pd holds yearly figures, name it annual_pd."
        )
    if scenario._has_days:
        yield "Market moves are drawn from the history, so none is worse than its worst day."
    if scenario.market.horizon_days > _LONG:
        yield (
            f"All the defaults of {period(scenario)} meet one market move and one set of "
            "resources: nothing is replenished in between."
        )
    if len(scenario.arrangements) > 1 and is_generated(scenario) and networks == 1:
        yield "Positions are of one random network, and a verdict can reverse with its seed."


def advice(result: Result) -> Iterator[str]:
    if result.details.get("complete") is False:
        yield "Finish the run with --resume."
    if result.kind == "compare":
        if set(result.comparison["reason"].to_pylist()) - {None, "uncovered"}:
            yield "A smaller --precision would decide more."
        if result.reached > result.precision:
            yield "For more paths: --max-paths."
        yield "For every table, and charts: --report FILE, --out DIR or --json."
        if "member" not in result.details:
            yield "For one member's yearly loss and capital: --member NAME."
        return
    if {None, "undecided"} & set(result.comparison["verdict"].to_pylist()):
        yield "fastclear compare can decide what is left open here."
    yield "For every table, and charts: --report FILE or --json."
    if folder := result.details.get("folder"):
        yield f"To replay its worst path: fastclear explain {shell_word(folder)}"
    elif result.kind == "simulate":
        yield "To replay a path later, keep the run with --out DIR."
