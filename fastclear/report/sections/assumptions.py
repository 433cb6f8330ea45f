"""What went into a result, in words, so that a forwarded report stands alone."""

from collections.abc import Iterator

import pyarrow as pa

from fastclear.model.history import moves_of
from fastclear.model.market import Market
from fastclear.model.members import TRADING_DAYS
from fastclear.model.scenario import Scenario
from fastclear.report.parts.blocks import Block, Bullets
from fastclear.report.sections.comparison import Comparison, is_generated
from fastclear.report.sections.rules import has_history, rules
from fastclear.show.assumptions import period
from fastclear.show.result import Result
from fastclear.version import __version__
from fastclear.wording import counted, days, joined, level, percent, quoted, setting

# Days beyond which defaults would not really fall in one episode.
_LONG = 30
# A yearly chance of default that no sound firm has.
_DIRE = 0.1
# These take moves and defaulters as given, so chances of default and the copula play no part.
_WITHOUT_CHANCE = ("adequacy", "backtest")


def assumptions(result: Result) -> list[Block]:
    """The run, the market, its dependence, and the rules of each arrangement."""
    scenario, points = result.scenario, list(_run(result))
    if scenario is None:
        return [Bullets(points)]
    points.append(" ".join(_market(scenario.market)))
    if result.kind in _WITHOUT_CHANCE:
        points.append("Nothing is sampled, and default probabilities play no part.")
    else:
        points.append(" ".join(_dependence(scenario)))
    if scenario.contagion is not None:
        share = level(scenario.contagion.capital_share)
        points.append(f"A survivor defaults in turn when it loses over {share} of its capital.")
    return [Bullets([*points, _left_out(scenario, result.kind)]), *rules(scenario)]


def _left_out(scenario: Scenario, kind: str) -> str:
    ccps = [ccp for arrangement in scenario.arrangements.values() for ccp in arrangement.ccps]
    linear = " and linear" * all(ccp.pnl is None for ccp in ccps)
    if kind == "backtest":
        return f"Positions are the same on every day{linear}. Collateral keeps its value."
    missing = ["funding liquidity", "changes in the value of collateral"]
    missing += ["the price impact of closing out"] * all(ccp.liquidation is None for ccp in ccps)
    return f"The model has one period, with fixed{linear} positions. It omits {joined(missing)}."


def in_brief(scenario: Scenario) -> str:
    """The assumptions that move an answer most, as the object of a sentence."""
    market, dependence = scenario.market, scenario.dependence
    pds = market.members["pd"].to_pylist()
    when = f"in {period(scenario)}"
    if "horizon_days" in market.model_fields_set:
        pds, when = _yearly(market), "a year"
    risky = [pd for pd in pds if pd] or pds
    low, high = (percent(pd, 2) for pd in (min(risky), max(risky)))
    if len(risky) < len(pds):
        safe = [
            n for n, pd in zip(market.members["member"].to_pylist(), pds, strict=True) if not pd
        ]
        when += f" (but none for {joined(safe, 2)})"
    copula = "a Gaussian copula"
    if dependence.dof is not None:
        copula = f"a {_t_copula(dependence.dof)}"
    chances = low if low == high else f"{low} to {high}"
    members = counted(len(pds), "member")
    if (groups := len(market.groups[0])) < len(pds):
        members += f" in {counted(groups, 'group')}"
    spans = sorted(_close_outs(scenario))
    # Arrangements can differ in little else, and a reader would credit the netting.
    closing = f" close-outs of {setting(spans[0])} to {days(spans[-1])}," if len(spans) > 1 else ""
    return f"{members}, with chances of default of {chances} {when},{closing} and {copula}"


def _yearly(market: Market) -> list[float]:
    periods = TRADING_DAYS / market.horizon_days
    return [1 - (1 - pd) ** periods for pd in market.members["pd"].to_pylist()]


def _looks_yearly(scenario: Scenario) -> bool:
    """Whether chances of default for a year may have been given, unawares, as the horizon's."""
    market = scenario.market
    if scenario.description or "horizon_days" not in market.model_fields_set:
        return False
    given = "annual_pd" in market.members.column_names and any(
        market.members["annual_pd"].to_pylist()
    )
    return not given and market.horizon_days <= _LONG and min(_yearly(market)) > _DIRE


def _t_copula(dof: float) -> str:
    return f"t copula with {setting(float(f'{dof:.3g}'))} degrees of freedom"


def _close_outs(scenario: Scenario) -> set[float]:
    """The margin periods of risk of the CCPs, and of arrangements that have none."""
    margins = [ccp.margin for each in scenario.arrangements.values() for ccp in each.ccps]
    if len(scenario.market.book.notional):
        margins += [each.margin for each in scenario.arrangements.values() if not each.ccps]
    return {margin.period_days or scenario.market.horizon_days for margin in margins}


def limits(comparison: Comparison) -> Iterator[str]:
    """What the answer holds only under."""
    result, scenario = comparison.result, comparison.result.scenario
    if scenario is None:
        return
    if (quantile := scenario.dependence.market_quantile) is not None:
        yield f"All losses are given that the market stands at its {level(quantile)} quantile."
    if _looks_yearly(scenario):
        yield (
            f"Every member's chance of default is over {level(_DIRE)} a year, which is a crisis. "
            "If the column pd holds yearly figures, name it annual_pd."
        )
    if has_history(scenario):
        yield "Market moves are drawn from the history, so none is worse than its worst day."
    if scenario.market.horizon_days > _LONG:
        yield (
            f"All the defaults of {period(scenario)} meet one market move and one set of "
            "resources: nothing is replenished in between."
        )
    if not comparison.alternatives:
        return
    if is_generated(result) and result.details.get("networks", 1) == 1:
        more = "--networks" if result.kind == "compare" else "fastclear compare"
        yield (
            "Positions are those of one random network. A verdict that is sure here can reverse "
            f"with the network's seed: {more} tries several."
        )
    rows = [row for rows in comparison.members.values() for row in rows]
    if "loss_if_survives" not in rows[0] and all(
        any(row.get(part) for row in rows) for part in ("bilateral_loss", "ccp_loss")
    ):
        yield (
            "Bilateral losses fall on members that default too, while a CCP charges only "
            "survivors, which flatters clearing. fastclear compare shows the loss if each survives."
        )


def input_tables(scenario: Scenario) -> dict[str, pa.Table]:
    """The members, classes and correlation matrices, less the columns that are blank."""
    members = scenario.market.members
    headers = [f"pd_in_{period(scenario)}" if c == "pd" else c for c in members.column_names]
    tables = {"members": members.rename_columns(headers), "asset_classes": scenario.market.classes}
    for name in ("class_correlation", "pair_correlation"):
        if isinstance(matrix := getattr(scenario.dependence, name), pa.Table):
            tables[name] = matrix
    return {
        name: table.select([c for c in table.column_names if table[c].null_count < len(table)])
        for name, table in tables.items()
        if len(table)
    }


def _run(result: Result) -> Iterator[str]:
    details = result.details
    if result.kind == "exact":
        yield "Nothing was sampled: the figures are integrals, and no seed is involved."
    elif "seed" in details and details.get("paths"):
        sampling = f", by {details['sampling']} sampling" if details.get("sampling") else ""
        yield f"Seed {details['seed']} and {counted(details['paths'], 'path')}{sampling}."
    yield f"Written by fastclear {__version__}."


def _market(market: Market) -> Iterator[str]:
    members, count = counted(len(market.members), "member"), len(market.classes)
    classes = f"{count:,} asset class{'es' * (count != 1)}"
    if positions := len(market.book.notional):
        yield f"{members} hold {counted(positions, 'position')} in {classes}."
    else:
        yield f"There are {members}{f' and {classes}' * bool(count)}."
    if (groups := len(market.groups[0])) < len(market.members):
        yield f"They form {counted(groups, 'group')}, each of which defaults as one."
    if market.move_days != market.horizon_days:
        horizon, move = days(market.horizon_days), days(market.move_days)
        yield f"Default probabilities are over {horizon}, and market moves are given over {move}."
    elif "horizon_days" in market.model_fields_set:
        yield f"Market moves and default probabilities are over {days(market.horizon_days)}."
    if (network := market.network) is not None:
        yield "The positions were generated, not observed: " + (
            "each member is long against all those listed after it."
            if network.shape == "ladder"
            else f"gross notionals are spread over pairs by maximum entropy, and each pair's "
            f"position is {level(network.net_share)} of its gross, in a direction drawn with "
            f"seed {network.seed}. Who gains and who loses can change with that seed."
        )
    if market.region_volatility:
        multiples = [f"{setting(x)} in {name}" for name, x in market.region_volatility.items()]
        yield f"Volatility is multiplied by {joined(multiples)}."


def _dependence(scenario: Scenario) -> Iterator[str]:
    dependence = scenario.dependence
    if dependence.dof is None:
        yield "The copula is Gaussian."
    else:
        scope = "defaults and values" if dependence.applies_to == "both" else "defaults alone"
        yield f"A {_t_copula(dependence.dof)} drives {scope}."
    if dependence.market_quantile is not None:
        yield f"The market factor is pinned at its {level(dependence.market_quantile)} quantile."
    if has_history(scenario):
        yield from _history(scenario)
        return
    for name in ("class", "pair"):
        given = getattr(dependence, f"{name}_correlation")
        value = "a matrix, given below" if isinstance(given, pa.Table) else setting(given)
        yield f"The {name} correlation is {value}."


def _history(scenario: Scenario) -> Iterator[str]:
    if moves := moves_of(scenario):
        first, last = moves.days[0], moves.days[-1]
        yield f"Each path takes one of {len(moves.days):,} past moves, from {first} to {last}."
    if market := scenario.history and scenario.history.market:
        yield f"Defaults go with the days on which {quoted(market)} is low."
    else:
        yield "The move is independent of the defaults, so there is no wrong-way risk."
