"""Synthetic scenarios that strain the engine, and ways to read its tables cell by cell."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from scipy import stats

import fastclear as fc

LABELS = ("arrangement", "member", "ccp", "partner", "layer", "count", "group", "account")
SAMPLINGS = ("plain", "importance")
T = {"copula": "t", "dof": 5.5}
T_DEFAULTS = {"copula": "t", "dof": 0.6, "applies_to": "defaults"}


def rows(table, **labels):
    for column, label in labels.items():
        table = table.filter(pc.equal(table[column], label))
    return table.to_pylist()


def total(found, column):
    return sum(row[column] for row in found)


# What a run's last step fills in, or copies.
NOT_SAMPLED = ("sample_loss", "change_if_shared", "verdict", "reason", "basis")


def cells(result, tables=None):
    """{(table, row's labels, column): value}, by default of tables with the same rows every run."""
    found = {}
    for name in tables or [t for t in result.tables if t not in ("worst_paths", "exceedance")]:
        for row in result.tables[name].to_pylist():
            labels = tuple(row.pop(label) for label in LABELS if label in row)
            found |= {
                (name, labels, column): value
                for column, value in row.items()
                if column.removesuffix("_se") not in NOT_SAMPLED
            }
    return found


def error_of(key):
    return *key[:2], f"{key[2]}_se"


def estimates(result):
    """{cell: (value, standard error)}"""
    found = cells(result)
    return {key: (found[key], found[error_of(key)]) for key in found if error_of(key) in found}


def columns(names, rows):
    return {name: [row[c] for row in rows] for c, name in enumerate(names)}


def positions(trades):
    return columns(("member", "counterparty", "asset_class", "notional"), trades)


def own_book(rng, ccp, holders, classes, days):
    """The keys of a CCP's book. Its first member has two house accounts and over 16 clients."""
    member = [holders[0], *holders, *[holders[0]] * 22, *map(str, rng.choice(holders, 6))]
    count, names = len(member), [f"{ccp} {n}" for n in rng.permutation(len(member))]
    client = np.arange(count) > len(holders)
    held = [(a, k) for a in range(count - 1) for k in classes if k == "gold" or rng.random() < 0.4]
    keys = {
        "accounts": {
            "account": names,
            "member": member,
            "kind": np.where(client, "client", "house"),
            "ported": client & (rng.random(count) < 0.2),
            "initial_margin": [rng.uniform(0, 1) if a % 3 == 2 else None for a in range(count)],
        },
        "positions": columns(
            ("account", "asset_class", "notional"),
            [(names[a], k, rng.normal(0, 25 if client[a] else 100)) for a, k in held],
        ),
        "liquidation": {
            "asset_class": ["rates", "gold"],
            "rate": [0.002, 0.01],
            "threshold": [0, 20],
        },
    }
    if days:
        keys["pnl"] = {"day": days} | {name: rng.standard_t(3, len(days)) for name in names[::5]}
    return keys


def tangled(
    seed,
    members=9,
    density=0.8,
    *,
    instruments=False,
    contagion=False,
    layers=False,
    pd=0.2,
    books=False,
    groups=False,
    history=None,
    **dependence,
):
    """An uneven market under four arrangements, with resources so thin that every layer is used.

    The three CCPs overlap, so some linked trades could go either way, and the links form a ring.
    The first member trades with everyone, whatever the `density`. With `layers`, the waterfalls
    mix their parts, take gains early, and share some names. With `books`, two CCPs have accounts of
    their own too, which alone hold gold. `history` is the name of its market column, or "".
    """
    rng = np.random.default_rng(seed)
    names = [f"Bank {i}" for i in rng.permutation(members)]
    classes, size = ["rates", "fx", "credit", "equity", "oil"], rng.lognormal(0, 0.6, members)
    trades = [
        (*rng.permutation([names[i], names[j]]).tolist(), k, 100 * size[i] * size[j] * rng.normal())
        for i in range(members)
        for j in range(i)
        if j == 0 or i - j == 1 or rng.random() < density
        for k in classes
        if k == "rates" or rng.random() < 0.6
    ]
    on_market = rng.uniform(-0.7, 0.7, 5)
    scale = np.sqrt(2 * len(trades) / members)
    extra = np.random.default_rng([seed, 1])
    market = fc.Market(
        members={
            "member": names,
            "pd": pd * rng.uniform(0.2, 1.2, members),
            "market_correlation": rng.uniform(-0.3, 0.7, members),
            "default_correlation": rng.uniform(0, 0.5, members),
            "recovery": rng.uniform(0, 0.5, members),
            "region": [("north", "south", "east")[i % 3] for i in range(members)],
            "sector": [("banks", "funds", None, "banks")[i % 4] for i in range(members)],
            "capital": [None, *(2 * scale * size[1:])],
            **(
                {"parent": [("G", "H", None)[i * i % 7 % 3] for i in range(members)]}
                if groups
                else {}
            ),
        },
        classes={
            "asset_class": classes + ["gold"] * books,
            "volatility": [*rng.uniform(0.008, 0.03, 5), *[0.02] * books],
            "market_correlation": [*on_market, *[-0.3] * books],
            "common_share": [
                *(1 - on_market**2 if instruments else [0.4, 0, 0.25, 0, 0.5]),
                *[0.8] * books,
            ],
        },
        group_by="parent" if groups else None,
        positions=positions(trades),
        horizon_days=5,
        region_volatility={"south": 1.4},
    )

    days = None if history is None else [f"day {day:03}" for day in range(203)]
    own = {
        ccp: own_book(extra, ccp, holders, market.class_names, days) if books else {}
        for ccp, holders in (("North", names[::3]), ("South", names[1::3]))
    }
    moves = extra.standard_t(4, (203, 6)) * 0.01 + extra.exponential(0.01, (203, 1)) - 0.012
    moves = {"day": days} | dict(zip(market.class_names, moves.T, strict=False))

    def ccps(*waterfalls):
        north = fc.CCP(
            name="North",
            classes={"rates": 0.7, "fx": 0.7, "credit": 1.0},
            region="north",
            members=names[1:2],
            margin=fc.Margin(confidence=0.7, period_days=3, two_way=True),
            waterfall=waterfalls[0],
            **own["North"],
        )
        south = fc.CCP(
            name="South",
            classes={"rates": 0.6, "fx": 0.6, "oil": 0.5},
            region="south",
            members=names[:1],
            margin=fc.Margin(confidence=0.5, measure="es", period_days=8),
            waterfall=waterfalls[1],
            **own["South"],
        )
        east = fc.CCP(name="East", classes=["rates", "oil"], region="east", waterfall=waterfalls[2])
        return [north, south, east]

    links = [
        fc.Link(between=("North", "South"), margin=fc.Margin(confidence=0.55, period_days=4)),
        fc.Link(between=("East", "North")),
        fc.Link(between=("South", "East"), margin=fc.Margin(confidence=0.6)),
    ]
    thin = (
        fc.Waterfall(cover=1, stress_confidence=0.8, skin_in_the_game=0.1, assessment_multiple=0.5),
        fc.Waterfall(cover="emir", stress_confidence=0.87, haircut_gains=True),
        fc.Waterfall(size=0.3 * scale, skin_in_the_game=0.2),
    )
    if layers:
        skin = fc.Layer(name="own", ccp_capital=0.02 * scale)
        fund = fc.Layer(name="fund", fund_multiple=1, ccp_capital=0.05 * scale)
        early = fc.Layer(name="early", gains_share=0.1, ccp_capital=0.01 * scale)
        last = fc.Layer(name="last", gains_share=0.2, fund_multiple=0.5)
        thin = (
            fc.Waterfall(size=0.1 * scale, minimum_contribution=0.03 * scale, layers=[skin, fund]),
            fc.Waterfall(cover=1, stress_confidence=0.85, layers=[early, skin, fund, last]),
            fc.Waterfall(size=0.2 * scale, layers=[fund, last.replace(name="call"), skin]),
        )
    if books:
        given = {"member": names[:1], "default_fund": [0.1 * scale]}
        thin = thin[0].replace(contributions=given), *thin[1:]
    margin = fc.Margin(confidence=0.8, period_days=10)
    return fc.Scenario(
        market=market,
        dependence=fc.Dependence(
            **{"class_correlation": 0.4, "pair_correlation": 0.3} | dependence
        ),
        history=fc.History(moves=moves, market=history or None) if days else None,
        contagion=fc.Contagion(capital_share=0.5) if contagion else None,
        arrangements={
            "bilateral": fc.Arrangement(margin=margin),
            "unlinked": fc.Arrangement(
                margin=fc.Margin(confidence=0.6, measure="es"),
                cross_class_netting=False,
                ccps=ccps(None, thin[1], None),
            ),
            "linked": fc.Arrangement(margin=margin, ccps=ccps(*thin), links=links),
            "mixed": fc.Arrangement(ccps=ccps(None, *thin[1:]), links=links[::-1]),
        },
    )


def certain_move(trades, pd, arrangement, move, *, capital=None, recovery=0.0):
    """One instrument of volatility 1, pinned at `move`, so that a position gains notional * move.

    `trades` are (member, counterparty, notional), and `pd` is by member.
    """
    members = {"member": list(pd), "pd": list(pd.values()), "recovery": [recovery] * len(pd)}
    if capital:
        members["capital"] = [capital.get(name) for name in pd]
    return fc.Scenario(
        market=fc.Market(
            members=members,
            classes={"asset_class": ["swap"], "volatility": [1.0], "market_correlation": [1.0]},
            positions=positions([(one, other, "swap", size) for one, other, size in trades]),
        ),
        dependence=fc.Dependence(market_quantile=stats.norm.cdf(move)),
        contagion=fc.Contagion() if capital else None,
        arrangements={"only": arrangement},
    )


def streamed(result):
    """Bilateral and CCP losses as [arrangement, member, path], and the weights of lossy paths."""
    table, scenario = result.losses.to_table(), result.scenario
    labels = {"arrangement": list(scenario.arrangements), "member": scenario.market.member_names}
    path = table["path"].to_numpy()
    at = [
        pc.index_in(table[key].cast(pa.string()), pa.array(names)).to_numpy()
        for key, names in labels.items()
    ]
    losses, weight = np.zeros((2, *map(len, labels.values()), result.paths)), np.zeros(result.paths)
    losses[:, *at, path] = table["bilateral_loss"].to_numpy(), table["ccp_loss"].to_numpy()
    weight[path] = table["weight"].to_numpy()
    assert np.count_nonzero(losses.sum(axis=0)) == len(table), "a row is repeated, or has no loss"
    assert (weight[path] == table["weight"].to_numpy()).all(), "a path has two weights"
    return *losses, weight
