"""An arrangement's rules in words: what is cleared, and the margin and resources behind it."""

from collections.abc import Iterator

from fastclear.model.arrangement import CCP, Arrangement
from fastclear.model.margin import Margin
from fastclear.model.scenario import Scenario
from fastclear.model.waterfall import Waterfall
from fastclear.plan.layers import layer_table
from fastclear.show.catalogue import Kind, column
from fastclear.show.declared import Declared
from fastclear.show.document import Block, Bullets, Table
from fastclear.wording import counted, days, joined, level, quoted, setting

_MOST_NAMED = 12
_LAYERS = Declared(
    "layer of a waterfall",
    "layer",
    column("ccp_capital", heading="the CCP's own money"),
    column("fund_multiple", "times survivors' contributions", Kind.NUMBER, "times contributions"),
    column("gains_share", "share of survivors' gains", Kind.SHARE, "share of gains"),
    column("prefunded", "whether it is paid in before any default", Kind.FLAG),
)


def rules(scenario: Scenario) -> Iterator[Block]:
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
