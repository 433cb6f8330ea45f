"""The named jobs. All are synthetic."""

# Older versions, with fewer names, run these jobs too.
from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv

import fastclear as fc

# Expected losses of the reference job, summed over members: bilateral, then cleared.
REFERENCE_TOTALS = (0.00229308297, 0.00224098599)
LOOKBACK = 1250
_CLEARED = {"rates": 0.5, "fx": 0.05, "credit": 0.45, "equity": 0.25, "commodity": 0.25}
_BOOK_FILE = """
[market]
members = "members.csv"
classes = "classes.csv"
group_by = "parent"

[[arrangements.today.ccps]]
name = "CCP"
accounts = "accounts.csv"
positions = "positions.csv"
margin = { confidence = 0.99 }
waterfall = { cover = 2, skin_in_the_game = 0.5, assessment_multiple = 2 }
"""


def _last_class_cleared(
    market: fc.Market, waterfall: fc.Waterfall | None = None, **dependence: Any
) -> fc.Scenario:
    margin = fc.Margin(confidence=0.99)
    classes = {market.class_names[-1]: 1.0}
    ccp = fc.CCP(name="CCP", classes=classes, margin=margin, waterfall=waterfall)
    return fc.Scenario(
        market=market,
        dependence=fc.Dependence(**dependence),
        arrangements={
            "bilateral": fc.Arrangement(margin=margin),
            "cleared": fc.Arrangement(margin=margin, ccps=(ccp,)),
        },
    )


def _tables(members: int, classes: int, pd: float, rng: Any = None) -> dict[str, Any]:
    """The paper's members and classes; with a generator, no two are alike."""

    def around(value: float, count: int) -> Any:
        return value * rng.uniform(0.2, 1.8, count) if rng else np.full(count, value)

    return {
        "members": {
            "member": [f"M{i + 1}" for i in range(members)],
            "pd": around(pd, members),
            "market_correlation": around(0.1, members),
            "default_correlation": around(0.05, members),
        },
        "classes": {
            "asset_class": [f"K{k + 1}" for k in range(classes)],
            "volatility": around(0.01, classes),
            "market_correlation": around(0.43, classes),
        },
    }


def reference(
    members: int = 16, pd: float = 0.05, waterfall: fc.Waterfall | None = None, **dependence: Any
) -> fc.Scenario:
    """Section 4 of Kubitza, Pelizzon and Getmansky (2018): the ladder, with one class cleared."""
    market = fc.Market(**_tables(members, 10, pd), network=fc.Network(shape="ladder"))
    return _last_class_cleared(market, waterfall, **dependence)


def uneven(members: int, pd: float = 0.05, **dependence: Any) -> fc.Scenario:
    """The reference job's shape, on a maximum-entropy network in which no two members are alike."""
    rng = np.random.default_rng(1)
    tables = _tables(members, 10, pd, rng)
    notionals = {
        "member": tables["members"]["member"] * 10,
        "asset_class": np.repeat(tables["classes"]["asset_class"], members).tolist(),
        "notional": np.tile(rng.lognormal(0, 0.7, members), 10)
        * rng.uniform(0.2, 1.8, 10 * members),
    }
    market = fc.Market(**tables, network=fc.Network(notionals=notionals))
    return _last_class_cleared(market, **dependence)


def scattered(members: int, classes: int, pairs: int, pd: float = 0.005) -> fc.Scenario:
    """This many pairs, chosen at random, each trading every class."""
    rng = np.random.default_rng(1)
    tables = _tables(members, classes, pd, rng)
    first, second = np.triu_indices(members, 1)
    chosen = np.repeat(rng.choice(len(first), pairs, replace=False), classes)
    names = np.array(tables["members"]["member"])
    positions = {
        "member": names[first[chosen]],
        "counterparty": names[second[chosen]],
        "asset_class": np.tile(tables["classes"]["asset_class"], pairs),
        "notional": rng.normal(size=len(chosen)),
    }
    return _last_class_cleared(fc.Market(**tables, positions=positions))


def book(
    members: int = 100,
    accounts: int = 5000,
    instruments: int = 200,
    days: int | None = None,
    pd: float = 0.005,
    margin: fc.Margin | None = None,
) -> fc.Scenario:
    """A CCP's own book, under the factor model or, given `days`, a fat-tailed history.

    Each member has a house account, and the rest are clients', of whom a fifth are ported. An
    account holds about a quarter of the instruments. A fifth of the members are in groups of two.
    """
    rng = np.random.default_rng(1)
    tables = _tables(members, instruments, pd, rng)
    names = np.array(tables["members"]["member"])
    classes = tables["classes"]
    tables["members"]["parent"] = [
        f"G{i // 2 + 1}" if i < members // 5 else None for i in range(members)
    ]
    # Nine tenths of what the market leaves of an instrument's variance is common to its holders.
    classes["common_share"] = 0.9 * (1 - classes["market_correlation"] ** 2)
    size = rng.lognormal(0, 0.7, members)
    clients = rng.choice(members, accounts - members, p=size / size.sum())
    is_client = np.arange(accounts) >= members
    account = np.array([f"A{i + 1}" for i in range(accounts)])
    held = rng.random((accounts, instruments)) < 0.25
    notional = held * rng.normal(size=held.shape) * rng.lognormal(0, 1, (accounts, 1))
    notional -= held * notional.sum(axis=0) / np.maximum(held.sum(axis=0), 1)
    row, column = np.nonzero(held)
    ccp = fc.CCP(
        name="CCP",
        accounts={
            "account": account,
            "member": names[np.concatenate([np.arange(members), clients])],
            "kind": np.where(is_client, "client", "house"),
            "ported": is_client & (rng.random(accounts) < 0.2),
        },
        positions={
            "account": account[row],
            "asset_class": np.array(classes["asset_class"])[column],
            "notional": notional[held],
        },
        margin=margin or fc.Margin(confidence=0.99),
        waterfall=fc.Waterfall(cover=2, skin_in_the_game=0.5, assessment_multiple=2),
    )
    return fc.Scenario(
        market=fc.Market(**tables, group_by="parent"),
        history=None if days is None else _history(classes, days, rng),
        arrangements={"today": fc.Arrangement(ccps=(ccp,))},
    )


def dated_book(dates: int = 60, given_margins: bool = False, **size: Any) -> fc.Scenario:
    """A `book` on each of its history's last `dates`. Every position changes on every date."""
    size.setdefault("days", 2500)
    scenario = book(**size)
    (ccp,) = scenario.arrangements["today"].ccps
    assert scenario.history
    rng = np.random.default_rng(2)
    notional = ccp.positions["notional"].to_numpy()
    accounts = ccp.accounts.drop_columns("initial_margin")
    margins = fc.check(scenario).accounts.sort_by("account")["initial_margin"].to_numpy()
    margins = margins[np.argsort(np.argsort(accounts["account"].to_numpy()))]
    held = pa.table(
        {key: ccp.positions[key].dictionary_encode() for key in ("account", "asset_class")}
    )
    tables: dict[str, list[pa.Table]] = {"accounts": [], "positions": []}
    for date in scenario.history.moves["day"][-dates:].cast(pa.date32()):
        notional = notional * rng.lognormal(0, 0.02, len(notional))
        today = {"accounts": accounts, "positions": held.append_column("notional", [notional])}
        if given_margins:
            margins = margins * rng.lognormal(0, 0.02, len(margins))
            today["accounts"] = accounts.append_column("initial_margin", [margins])
        for name, table in today.items():
            tables[name].append(table.append_column("as_of", pa.repeat(date, len(table))))
    ccp = fc.CCP(
        name=ccp.name,
        **{name: pa.concat_tables(parts) for name, parts in tables.items()},
        margin=fc.Margin() if given_margins else ccp.margin,
        waterfall=ccp.waterfall,
    )
    arrangements = {"today": fc.Arrangement(ccps=(ccp,))}
    return fc.Scenario(market=scenario.market, history=scenario.history, arrangements=arrangements)


def _history(classes: dict[str, Any], days: int, rng: np.random.Generator) -> fc.History:
    """Moves with the classes' volatilities and correlations, in calm spells and stormy ones."""
    on_market = classes["market_correlation"]
    market = rng.normal(size=(days, 1))
    moves = on_market * market + np.sqrt(1 - on_market**2) * rng.normal(size=(days, len(on_market)))
    storm = np.exp(np.convolve(rng.normal(size=days + 49), np.full(50, 0.06), "valid"))
    moves *= classes["volatility"] * (storm / np.sqrt(np.mean(storm**2)))[:, None]
    dates = np.busday_offset(np.datetime64("2010-01-04"), np.arange(days)).astype(str)
    columns = dict(zip(classes["asset_class"], moves.T, strict=True))
    return fc.History(moves={"day": dates, **columns}, market=classes["asset_class"][0])


def backtested(decay: float | None, accounts: int = 200, days: int = 2500) -> fc.Scenario:
    """A book of 50 instruments, with a history for `days` margins that have a full lookback."""
    margin = fc.Margin(confidence=0.995, lookback=LOOKBACK, decay=decay)
    return book(accounts // 10, accounts, 50, LOOKBACK - 1 + days, margin=margin)


def write_book(scenario: fc.Scenario, folder: Path) -> Path:
    """A `book` as CSV files, and the scenario file that names them."""
    (ccp,) = scenario.arrangements["today"].ccps
    text = _BOOK_FILE
    tables = {
        "members": scenario.market.members,
        "classes": scenario.market.classes,
        "accounts": ccp.accounts,
        "positions": ccp.positions,
    }
    if scenario.history:
        tables["moves"] = scenario.history.moves
        text += f'\n[history]\nmoves = "moves.csv"\nmarket = "{scenario.history.market}"\n'
    for name, table in tables.items():
        pyarrow.csv.write_csv(table, folder / f"{name}.csv")
    (folder / "scenario.toml").write_text(text, encoding="utf-8")
    return folder / "scenario.toml"


def banks(members: int) -> fc.Scenario:
    """Uneven banks, known by their gross notionals in six classes, under three arrangements.

    Yearly pds are 0.1% to 2%, under a t copula. There are four CCPs, each with a waterfall.
    """
    rng = np.random.default_rng(members)
    names = [f"B{n + 1}" for n in range(members)]
    classes = ["rates", "fx", "credit", "equity", "commodity", "inflation"]
    size = 1e5 * rng.lognormal(0, 0.9, members)
    notionals = {
        name: size * part * rng.uniform(0.5, 1.5, members)
        for name, part in zip(classes, (1, 0.4, 0.1, 0.08, 0.03, 0.05), strict=True)
    }
    market = fc.Market(
        members={
            "member": names,
            "annual_pd": np.exp(rng.uniform(np.log(0.001), np.log(0.02), members)),
            "market_correlation": rng.uniform(0.3, 0.6, members),
            "default_correlation": rng.uniform(0.1, 0.3, members),
        },
        classes={
            "asset_class": classes,
            "volatility": [0.006, 0.012, 0.008, 0.025, 0.04, 0.005],
            "market_correlation": [-0.2, 0.2, 0.4, 0.7, 0.3, 0.1],
            "common_share": [0.4] * 6,
        },
        network=fc.Network(notionals={"member": names} | notionals),
        horizon_days=5,
    )
    waterfall = fc.Waterfall(
        cover=2, stress_confidence=0.999, skin_in_the_game=5, assessment_multiple=1
    )

    def ccp(name: str, cleared: dict[str, float]) -> fc.CCP:
        margin = fc.Margin(confidence=0.995, period_days=5)
        return fc.CCP(name=name, classes=cleared, margin=margin, waterfall=waterfall)

    shares = {"rates": 0.8, "credit": 0.6, "equity": 0.4}
    bilateral = fc.Arrangement(margin=fc.Margin(confidence=0.99, period_days=10))
    arrangements = {
        "bilateral": bilateral,
        "by_class": bilateral.replace(ccps=[ccp(k, {k: x}) for k, x in shares.items()]),
        "single": bilateral.replace(ccps=[ccp("All", shares)]),
    }
    dependence = fc.Dependence(copula="t", dof=5)
    return fc.Scenario(market=market, dependence=dependence, arrangements=arrangements)


def dealers(waterfalls: bool = True, pd: float = 0.01) -> fc.Scenario:
    """25 synthetic dealers, of which the largest is thousands of times the smallest."""
    rng = np.random.default_rng(1)
    names = [f"D{n + 1}" for n in range(25)]
    size = 4e7 * 0.7 ** np.maximum(np.arange(25) - 3, 0)
    parts = zip(_CLEARED, (1, 0.4, 0.05, 0.06, 0.02), strict=True)
    notionals = {name: size * part * rng.uniform(0.6, 1.4, 25) for name, part in parts}
    market = fc.Market(
        members={"member": names, "pd": [pd] * 25}
        | {"market_correlation": [0.6] * 25, "default_correlation": [0.3] * 25},
        classes={"asset_class": list(_CLEARED), "common_share": [0.4] * 5}
        | {"volatility": [0.006, 0.012, 0.004, 0.025, 0.04]}
        | {"market_correlation": [-0.2, 0.2, 0.3, 0.7, 0.3]},
        network=fc.Network(notionals={"member": names} | notionals),
        horizon_days=5,
    )
    rules = fc.Waterfall(
        cover=2,
        stress_confidence=0.997,
        skin_in_the_game=20,
        assessment_multiple=1,
        haircut_gains=True,
    )

    def ccp(name: str, classes: dict[str, float]) -> fc.CCP:
        margin = fc.Margin(confidence=0.99, period_days=5)
        return fc.CCP(
            name=name, classes=classes, margin=margin, waterfall=rules if waterfalls else None
        )

    bilateral = fc.Arrangement(margin=fc.Margin(confidence=0.99, period_days=10))
    arrangements = {
        "bilateral": bilateral,
        "ccp_per_class": bilateral.replace(ccps=[ccp(k, {k: x}) for k, x in _CLEARED.items()]),
        "single_ccp": fc.Arrangement(ccps=[ccp("All", dict.fromkeys(_CLEARED, 1.0))]),
    }
    dependence = fc.Dependence(copula="t", dof=4)
    return fc.Scenario(market=market, dependence=dependence, arrangements=arrangements)
