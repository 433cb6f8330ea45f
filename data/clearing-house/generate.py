"""How the synthetic tables beside this file were made. Nothing in them is real."""

import csv
from pathlib import Path

import numpy as np

DAYS = 2_520
BOOKS = 22  # Positions are dated, on this many last days of the history.
# The history ends in a lull, which is when filtered margins are lowest and a fund matters most.
LULL_DAYS, LULL = 150, 0.6
# Each instrument's usual daily volatility, its correlation with equities, and the typical notional
# of a large account.
INSTRUMENTS = {
    "equity": (0.009, 1.0, 2_500),
    "bond_10y": (0.004, -0.3, 9_000),
    "bond_2y": (0.001, -0.2, 20_000),
    "credit": (0.002, 0.7, 7_000),
    "euro": (0.005, 0.2, 3_000),
    "oil": (0.018, 0.35, 900),
}
# The day on which a crisis breaks, and the fall in equities on it, in usual deviations.
CRISES = {610: -7.0, 1_820: -9.0}
# Each member's parent and yearly default probability, largest first.
MEMBERS = {
    "Avon Bank": ("Avon", 0.0005),
    "Brent Securities": ("Brent", 0.001),
    "Clyde Bank": ("Clyde", 0.001),
    "Avon Futures": ("Avon", 0.001),
    "Derwent Markets": ("Derwent", 0.002),
    "Eden Bank": ("Eden", 0.0007),
    "Clyde Clearing": ("Clyde", 0.0015),
    "Forth Capital": ("Forth", 0.003),
    "Brent Europe": ("Brent", 0.002),
    "Glen Bank": ("Glen", 0.002),
    "Humber Brokers": ("Humber", 0.008),
    "Irwell Trading": ("Irwell", 0.015),
    "Kennet Bank": ("Kennet", 0.003),
    "Lune Energy": ("Lune", 0.02),
}


def write(name: str, header: list[str], rows: list[list[object]]) -> None:
    with (Path(__file__).parent / name).open("w", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows([header, *rows])


def daily_moves(rng: np.random.Generator) -> np.ndarray:
    """Fat-tailed moves whose common volatility follows a GARCH(1, 1) process."""
    volatility, correlation, _ = np.array(list(INSTRUMENTS.values())).T
    moves, variance = np.empty((DAYS, len(volatility))), 1.0
    for day in range(DAYS):
        market, *own = rng.standard_t(6, 1 + len(volatility)) * np.sqrt(4 / 6 * variance)
        market = CRISES.get(day, market)
        moves[day] = volatility * (correlation * market + np.sqrt(1 - correlation**2) * own)
        variance = 0.02 + 0.08 * market**2 + 0.90 * variance
    moves[-LULL_DAYS:] *= LULL
    return moves


def balanced(net: np.ndarray) -> np.ndarray:
    """In whole millions, with a short for every long."""
    net = (net - net.sum(axis=0) * np.abs(net) / np.abs(net).sum(axis=0)).round().astype(int)
    net[0] -= net.sum(axis=0)
    return net


def main() -> None:
    rng = np.random.default_rng(11)
    prices = (100 * np.exp(np.cumsum(daily_moves(rng), axis=0))).round(4)
    days = np.busday_offset("2015-01-05", np.arange(DAYS))
    write(
        "prices.csv", ["date", *INSTRUMENTS], [[d, *p] for d, p in zip(days, prices, strict=True)]
    )

    header = ["member", "parent", "annual_pd", "market_correlation", "default_correlation"]
    write("members.csv", header, [[name, *facts, 0.55, 0.3] for name, facts in MEMBERS.items()])

    accounts, sizes = [], []
    for rank, name in enumerate(MEMBERS):
        accounts.append([f"{name} house", name, "house", ""])
        sizes.append(0.83**rank)
        for client in range(1, 5 - rank // 3):
            # Only each member's first client has another member ready to take it on.
            accounts.append([f"{name} client {client}", name, "client", str(client == 1).lower()])
            sizes.append(0.83**rank / (1 + client / 2))
    write("accounts.csv", ["account", "member", "kind", "ported"], accounts)

    typical = np.outer(sizes, [notional for _, _, notional in INSTRUMENTS.values()])
    net = typical * rng.normal(size=typical.shape) * (rng.random(typical.shape) < 0.7)
    rows: list[list[object]] = []
    for day in days[::-1][:BOOKS]:
        book = zip(accounts, balanced(net), strict=True)
        rows = [[day, account[0], *row] for account, row in book] + rows
        net = net * rng.lognormal(0, 0.03, net.shape)
    write("positions.csv", ["as_of", "account", *INSTRUMENTS], rows)


if __name__ == "__main__":
    main()
