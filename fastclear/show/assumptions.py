"""What went into a result, in words, so that a forwarded page stands alone."""

from collections.abc import Iterator

import pyarrow as pa

from fastclear.model.dates import book_dates
from fastclear.model.days import are_dates
from fastclear.model.history import moves_of
from fastclear.model.market import Market
from fastclear.model.members import TRADING_DAYS
from fastclear.model.scenario import Scenario
from fastclear.model.sectors import labels_of
from fastclear.show.catalogue import Kind, column
from fastclear.show.document import Block, Bullets, Table
from fastclear.show.rules import rules
from fastclear.wording import counted, days, joined, level, quoted, setting, title

_OF_DEFAULTS = ("pd", "annual_pd", "default_correlation")


def assumptions(
    scenario: Scenario | None, *, defaults: bool = True, omits: str = ""
) -> Iterator[Block]:
    """The market, its dependence, each arrangement's rules, and the tables of inputs.

    Without `defaults`, their probabilities and the copula play no part. `omits` says what the
    model leaves out, for a question that has more than one period.
    """
    if scenario is None:
        return
    points = [" ".join(_market(scenario.market))]
    if defaults and not scenario.market.members["pd"].null_count:
        points.append(" ".join(_dependence(scenario)))
    else:
        points.append("Default probabilities play no part.")
    if scenario.contagion is not None:
        share = level(scenario.contagion.capital_share)
        points.append(f"A survivor defaults in turn when it loses over {share} of its capital.")
    yield Bullets([*points, omits or _left_out(scenario)])
    yield from rules(scenario)
    for name, table in _input_tables(scenario).items():
        used = [key for key in table.column_names if defaults or key not in _OF_DEFAULTS]
        yield Table("", title(name), data=table.select(used))


def data_date(scenario: Scenario) -> str:
    """The date of its book, or else the last day of its history, or "" if it has no dates."""
    if dates := book_dates(scenario):
        return dates[-1]
    moves = moves_of(scenario)
    return moves.days[-1] if moves and are_dates(moves.days) else ""


def period(scenario: Scenario | None) -> str:
    """What the scenario's chances span: "5 days", "a year", or "one period" if it does not say."""
    if scenario is None or "horizon_days" not in scenario.market.model_fields_set:
        return "one period"
    horizon = scenario.market.horizon_days
    return "a year" if horizon == TRADING_DAYS else days(horizon)


def is_generated(scenario: Scenario | None) -> bool:
    """Whether the positions come from a random network, so that another seed gives others."""
    network = None if scenario is None else scenario.market.network
    return network is not None and network.shape != "ladder"


def t_copula(dof: float) -> str:
    """The copula's name, for a sentence."""
    return f"t copula with {setting(float(f'{dof:.3g}'))} degrees of freedom"


def _left_out(scenario: Scenario) -> str:
    ccps = scenario._ccps
    positions = "fixed and linear" if all(ccp.pnl is None for ccp in ccps) else "fixed"
    missing = ["funding liquidity", "changes in the value of collateral"]
    if all(ccp.liquidation is None for ccp in ccps):
        missing.append("the price impact of closing out")
    return f"The model has one period, with {positions} positions. It omits {joined(missing)}."


def _input_tables(scenario: Scenario) -> dict[str, pa.Table]:
    members = scenario.market.members
    headings = {"pd": f"PD in {period(scenario)}", "annual_pd": "annual PD"}
    fields = [
        column(each.name, "chance of default", Kind.SHARE, headings[each.name])
        if each.name in headings and pa.types.is_floating(each.type)
        else each
        for each in members.schema
    ]
    members = pa.Table.from_arrays(members.columns, schema=pa.schema(fields))
    tables = {"members": members, "asset_classes": scenario.market.classes}
    for name in ("class_correlation", "pair_correlation"):
        if isinstance(matrix := getattr(scenario.dependence, name), pa.Table):
            tables[name] = matrix
    return tables


def _market(market: Market) -> Iterator[str]:
    members = counted(len(market.members), "member")
    count = len(market.classes)
    classes = "1 asset class" if count == 1 else f"{count:,} asset classes"
    if positions := len(market.book.notional):
        yield f"{members} hold {counted(positions, 'position')} in {classes}."
    else:
        yield f"There are {members} and {classes}." if count else f"There are {members}."
    if (groups := len(market.groups[0])) < len(market.members):
        yield f"They form {counted(groups, 'group')}, each of which defaults as one."
    if market.members["pd"].null_count == len(market.members):
        yield f"Market moves are given over {days(market.move_days)}."
    elif market.move_days != market.horizon_days:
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


def sector_words(scenario: Scenario) -> Iterator[str]:
    """A sentence on `default_factors`, if it has any."""
    parts = []
    for factor, share in scenario.dependence.default_factors.items():
        labels = labels_of(scenario.market.members, factor)
        found = counted(len(set(filter(None, labels))), "label")
        if blank := labels.count(None):
            found += f", and {counted(blank, 'member')} with none"
        parts.append(f"by {factor}, with a share of variance of {level(share)} ({found})")
    if parts:
        yield f"Defaults also cluster {'; and '.join(parts)}."


def _dependence(scenario: Scenario) -> Iterator[str]:
    dependence = scenario.dependence
    if dependence.dof is None:
        yield "The copula is Gaussian."
    else:
        scope = "defaults and values" if dependence.applies_to == "both" else "defaults alone"
        yield f"A {t_copula(dependence.dof)} drives {scope}."
    yield from sector_words(scenario)
    if dependence.market_quantile is not None:
        yield f"The market factor is pinned at its {level(dependence.market_quantile)} quantile."
    if scenario._has_days:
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
