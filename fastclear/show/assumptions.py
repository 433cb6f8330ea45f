"""What went into a result, in words, so that a forwarded page stands alone."""

from collections.abc import Iterator

import pyarrow as pa

from fastclear.model.arrangement import CCP, Arrangement
from fastclear.model.dates import book_dates
from fastclear.model.days import are_dates
from fastclear.model.history import moves_of
from fastclear.model.margin import Margin
from fastclear.model.market import Market
from fastclear.model.members import TRADING_DAYS
from fastclear.model.scenario import Scenario
from fastclear.model.sectors import labels_of
from fastclear.model.waterfall import Waterfall
from fastclear.plan.layers import layer_table
from fastclear.show.catalogue import Kind, column
from fastclear.show.declared import Declared
from fastclear.show.document import Block, Bullets, Table
from fastclear.wording import counted, days, joined, level, quoted, setting, title

_OF_DEFAULTS = ("pd", "annual_pd", "default_correlation")
_MOST_NAMED = 12
_LAYERS = Declared(
    "layer of a waterfall",
    "layer",
    column("ccp_capital", heading="the CCP's own money"),
    column("fund_multiple", "times survivors' contributions", Kind.NUMBER, "times contributions"),
    column("gains_share", "share of survivors' gains", Kind.SHARE, "share of gains"),
    column("prefunded", "whether it is paid in before any default", Kind.FLAG),
)


def assumptions(
    scenario: Scenario | None, *, defaults: bool = True, omits: str = ""
) -> Iterator[Block]:
    """The market, its dependence, each arrangement's rules, and the tables of inputs.

    Without `defaults`, their probabilities and the copula play no part. `omits` says what the
    model leaves out, for a question that has more than one period.
    """
    if scenario is None:
        return
    points = list(described(scenario, defaults=defaults))
    if scenario.contagion is not None:
        share = level(scenario.contagion.capital_share)
        points.append(f"A survivor defaults in turn when it loses over {share} of its capital.")
    yield Bullets([*points, omits or _left_out(scenario)])
    yield from _arrangements(scenario)
    for name, table in _input_tables(scenario).items():
        used = [key for key in table.column_names if defaults or key not in _OF_DEFAULTS]
        yield Table("", title(name), data=table.select(used))


def described(scenario: Scenario, *, defaults: bool = True) -> Iterator[str]:
    """A paragraph on the market, and one on how its members default and its values change."""
    yield " ".join(_market(scenario.market))
    if defaults and not scenario.market.members["pd"].null_count:
        yield " ".join([*_defaults(scenario), *_values(scenario), *_wrong_way(scenario)])
    else:
        yield " ".join(["Default probabilities play no part.", *_values(scenario)])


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


def copula(scenario: Scenario) -> str:
    """Its name, for a sentence."""
    if (dof := scenario.dependence.dof) is None:
        return "Gaussian copula"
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


def _defaults(scenario: Scenario) -> Iterator[str]:
    dependence = scenario.dependence
    is_apart = scenario._has_days or (dependence.dof and dependence.applies_to != "both")
    yield f"A {copula(scenario)} drives {'defaults alone' if is_apart else 'defaults and values'}."
    for factor, share in dependence.default_factors.items():
        labels = labels_of(scenario.market.members, factor)
        found = counted(len(set(filter(None, labels))), "label")
        if blank := labels.count(None):
            found += f", and {counted(blank, 'member')} with none"
        yield f"Defaults cluster by {factor}, with a share of variance of {level(share)} ({found})."
    if dependence.market_quantile is not None:
        yield f"The market factor is pinned at its {level(dependence.market_quantile)} quantile."


def _values(scenario: Scenario) -> Iterator[str]:
    if moves := moves_of(scenario):
        first, last = moves.days[0], moves.days[-1]
        yield f"The history has {len(moves.days):,} past moves, from {first} to {last}."
    if scenario._has_days:
        return
    for name in ("class", "pair"):
        given = getattr(scenario.dependence, f"{name}_correlation")
        value = "a matrix" if isinstance(given, pa.Table) else setting(given)
        yield f"The {name} correlation is {value}."


def _wrong_way(scenario: Scenario) -> Iterator[str]:
    if market := scenario.history and scenario.history.market:
        yield f"Defaults go with the days on which {quoted(market)} is low."
    elif scenario._has_days:
        yield "A path's move is independent of its defaults, so there is no wrong-way risk."


def _arrangements(scenario: Scenario) -> Iterator[Block]:
    """Each arrangement's rules, and then its waterfalls."""
    for name, arrangement in scenario.arrangements.items():
        yield f"Under {quoted(name)}:"
        yield Bullets(list(_rules(scenario, arrangement)))
        yield from (_layers(ccp) for ccp in arrangement.ccps if ccp.waterfall)


def _rules(scenario: Scenario, arrangement: Arrangement) -> Iterator[str]:
    for ccp in (each._on(scenario.market._date) for each in arrangement.ccps):
        parts = [_scope(ccp)] if ccp.classes else []
        parts += [*_book(ccp), *_ccp_margin(ccp)]
        yield " ".join([*parts, *_fund(ccp.waterfall, scenario._has_days)])
    for link in arrangement.links:
        one, other = map(quoted, link.between)
        yield f"{one} and {other} are linked. {_margin(link.margin)}"
    if not len(scenario.market.book.notional):
        return
    subject = "What is not cleared stays" if arrangement.ccps else "All trades are"
    netting = "across" if arrangement.cross_class_netting else "only within"
    yield f"{subject} bilateral, netted {netting} classes. {_margin(arrangement.margin)}"


def _scope(ccp: CCP) -> str:
    shares = [f"{level(share)} of {name}" for name, share in ccp.classes.items()]
    named = list(ccp.members or ())
    who = named if len(named) <= _MOST_NAMED else [f"{len(named):,} named members"]
    who += [f"the members in {region}" for region in ccp.region or ()]
    return f"{quoted(ccp.name)} clears {joined(shares)} for {joined(who) or 'all members'}."


def _book(ccp: CCP) -> Iterator[str]:
    if ccp.accounts is None:
        return
    accounts = ccp.accounts.select(["kind", "ported"]).to_pylist()
    clients = [row["ported"] for row in accounts if row["kind"] == "client"]
    whose = f", {len(clients):,} of them clients'" if clients else ""
    yield f"{quoted(ccp.name)} holds {counted(len(accounts), 'account')}{whose}."
    if clients:
        ported = sum(ccp.port_clients if given is None else given for given in clients)
        some = "No client is" if not ported else f"Of the clients, {ported:,} would be"
        yield f"{some} ported on a default."
    if ccp.liquidation is not None:
        yield "Closing out a large position adds a cost of liquidation."


def _ccp_margin(ccp: CCP) -> Iterator[str]:
    """A margin that is given for an account stands in for the rule."""
    count = 0 if ccp.accounts is None else len(ccp.accounts)
    given = count and count - ccp.accounts["initial_margin"].null_count
    if given and given == count and not ccp.classes:
        span = ccp.margin.period_days
        yield f"Every margin is given.{f' Closing out takes {days(span)}.' if span else ''}"
    elif given:
        yield f"Margin is given for {counted(given, 'account')}. For the rest:"
        yield _margin(ccp.margin)
    else:
        yield _margin(ccp.margin)


def _margin(margin: Margin) -> str:
    if margin.confidence is None:
        span = f" Closing out takes {days(margin.period_days)}." if margin.period_days else ""
        return f"There is no margin.{span}"
    measure = "VaR" if margin.measure == "var" else "expected shortfall"
    span = f" over {days(margin.period_days)}" if margin.period_days else ""
    both = ", posted both ways" if margin.two_way else ""
    extras = joined(list(_refinements(margin)))
    extras = extras and f", with {extras}"
    return f"Margin is the {level(margin.confidence)} {measure}{span}{both}{extras}."


def _refinements(margin: Margin) -> Iterator[str]:
    if margin.decay is not None:
        yield f"moves filtered at a decay of {setting(margin.decay)}"
    if margin.lookback is not None:
        yield f"a look-back of {days(margin.lookback)}"
    if margin.offset_cap is not None:
        yield f"{level(margin.offset_cap)} of the offsets between classes"
    if (stressed := margin.stressed) is not None:
        yield f"{level(stressed.weight)} weight on {stressed.start} to {stressed.end}"
    if margin.floor_lookback is not None:
        yield f"a floor from {days(margin.floor_lookback)} unfiltered"
    if margin.buffer:
        yield f"a buffer of {level(margin.buffer)}"


def _fund(waterfall: Waterfall | None, historical: bool) -> Iterator[str]:
    if waterfall is None:
        yield "Survivors share its losses pro rata."
        return
    given = waterfall.contributions
    count = 0 if given is None else len(given) - given["default_fund"].null_count
    if count:
        yield f"The fund contributions of {counted(count, 'member')} are given."
    fund = "Any others come from a fund that" if count else "Its default fund"
    if waterfall.size:
        yield f"{fund} is {setting(waterfall.size)}."
    elif waterfall.size is None and waterfall.cover is not None:
        rule = "EMIR's rule" if waterfall.cover == "emir" else f"Cover {waterfall.cover}"
        at = (
            "on every day of the history"
            if historical
            else f"at {level(waterfall.stress_confidence)}"
        )
        yield f"{fund} meets {rule} {at}."
    elif not count and not waterfall.minimum_contribution:
        yield "It has no default fund."
    if waterfall.minimum_contribution:
        yield f"The minimum contribution is {setting(waterfall.minimum_contribution)}."


def _layers(ccp: CCP) -> Table:
    """What each layer can draw on, in the order of use."""
    parts = ("ccp_capital", "fund_multiple", "gains_share")
    rows = (
        {"layer": layer.name} | {key: getattr(layer, key) for key in (*parts, "prefunded")}
        for layer in layer_table(ccp.waterfall)
    )
    heading = f"The waterfall of {quoted(ccp.name)}, in order of use"
    return Table("", heading, having=parts, unless_zero=parts, data=_LAYERS.build(rows))
