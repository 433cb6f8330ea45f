"""Glasserman and Li's 1,000 names and 21 factors, and a Numba loop for them. All is synthetic.

The job is that of Management Science 51(11), 2005, pages 1650 to 1651.
"""

import math
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import numba
import numpy as np
from scipy import special

import fastclear as fc

Array = np.ndarray

NAMES = 1000
LEVELS = (10_000, 14_000, 18_000, 22_000, 30_000, 40_000)
PUBLISHED_CHANCES = (0.0114, 0.0065, 0.0037, 0.0021, 0.0006, 0.0001)
PUBLISHED_REDUCTIONS = (33, 53, 83, 125, 278, 977)

PD = 0.01 * (1 + np.sin(16 * np.pi * np.arange(1, NAMES + 1) / NAMES))
LOSS = np.linspace(1, 100, NAMES)
INDUSTRY = np.arange(NAMES) // 100
REGION = np.arange(NAMES) // 10 % 10


def glasserman_li(*, layers: bool = False) -> fc.Scenario:
    """Each name owes a certain amount to one lender, as in `default_losses.loans`.

    With `layers` it owes a CCP, whose second and later layers start at the `LEVELS`.
    """
    names = [f"N{k:04}" for k in range(1, NAMES + 1)]
    market = fc.Market(
        members={
            "member": ["Lender", *names],
            "pd": np.append(0, PD),
            "default_correlation": np.full(NAMES + 1, 0.64),
            "industry": [None, *(f"I{label}" for label in INDUSTRY)],
            "region": [None, *(f"R{label}" for label in REGION)],
        },
        classes={"asset_class": ["loan"], "volatility": [1.0], "market_correlation": [1.0]},
        positions={"member": ["Lender"] * NAMES, "counterparty": names, "loan": LOSS},
    )
    steps = [
        fc.Layer(name=f"to {level}", ccp_capital=size)
        for level, size in zip(LEVELS, np.diff(LEVELS, prepend=0), strict=True)
    ]
    ccp = fc.CCP(name="CCP", classes=["loan"], waterfall=fc.Waterfall(layers=steps))
    return fc.Scenario(
        market=market,
        dependence=fc.Dependence(
            market_quantile=float(special.ndtr(1)),
            default_factors={"industry": 0.16, "region": 0.16},
        ),
        arrangements={"loans": fc.Arrangement(ccps=[ccp] if layers else [])},
    )


def numba_sectors(paths: int, skips: bool = True) -> Array:
    """Each path's loss, on as many threads as fastclear takes.

    If it `skips`, a name draws its own normal only where that could matter: within six deviations.
    """
    threads = numba.get_num_threads()
    job = partial(_losses, -(-paths // threads), special.ndtri(PD), skips)
    with ThreadPoolExecutor(threads) as pool:
        return np.concatenate(list(pool.map(job, np.random.default_rng(1).spawn(threads))))


@numba.njit(nogil=True, fastmath=True)
def _losses(paths: int, threshold: Array, skips: bool, rng: Any) -> Array:
    totals = np.zeros(paths)
    own = math.sqrt(1 - 0.64 - 2 * 0.16)
    sectors = np.empty(20)
    for path in range(paths):
        common = 0.8 * rng.standard_normal()
        for sector in range(len(sectors)):
            sectors[sector] = 0.4 * rng.standard_normal()
        for name in range(NAMES):
            gap = threshold[name] - common - sectors[INDUSTRY[name]] - sectors[10 + REGION[name]]
            if skips and gap < -6 * own:
                continue
            if own * rng.standard_normal() < gap:
                totals[path] += LOSS[name]
    return totals


def variance_reductions(paths: int) -> Array:
    """Of importance sampling, for the chance of a loss over each of the `LEVELS`."""
    layers = fc.simulate(glasserman_li(layers=True), paths, sampling="importance").layers[1:]
    chance, error = layers["probability"].to_numpy(), layers["probability_se"].to_numpy()
    return chance * (1 - chance) / (paths * error**2)
