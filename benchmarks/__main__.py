"""Print fastclear beside its peers. Run it on an idle machine."""

import argparse

import numba
import numpy as np

import fastclear as fc
from benchmarks import default_losses, peers, scale
from benchmarks.against import against
from benchmarks.bench_adequacy import adequacy
from benchmarks.bench_backtest import backtests
from benchmarks.bench_compare import compare
from benchmarks.markets import REFERENCE_TOTALS, reference
from benchmarks.races import RACES, PeerMissing
from benchmarks.serial import serial


def speed() -> None:
    print(f"{'paths a second':42}{'first':>13}{'second':>13}{'speed':>10}{'time':>8}")
    for name, race in RACES.items():
        try:
            ours, theirs, speedup = race()
        except PeerMissing as cure:
            print(f"{name:42}  {cure}")
            continue
        print(
            f"{name:42}{ours:13,.0f}{theirs:13,.0f}{speedup:9,.2f}x{1 / speedup:8.2f}", flush=True
        )
    print("\nTotal expected losses of the reference job, to show that all do the same work")
    answers = {
        "exact": REFERENCE_TOTALS,
        "fastclear": fc.simulate(reference(), 10**7).totals["expected_loss"],
        "numba_defaulters_only": peers.numba_defaulters_only(peers.Job(), 10**7, 1).sum(axis=1),
    }
    for name, totals in answers.items():
        print(f"{name:42}{np.array(totals).round(6)}")
    print(f"\n{'Losses on 250 names':20}{'mean':>20}{'99.9% VaR':>20}{'expected shortfall':>20}")
    for name, figures in default_losses.answers():
        print(f"{name:20}" + "".join(f"{x:10.4f} +- {error:6.4f}" for x, error in figures))


def growth() -> None:
    heads = "members", "network", "work", "ns a path", "ns a unit", "ns a member", "ns a position"
    print("".join(f"{head:>14}" for head in heads))
    sizes = 16, 160, 1600
    # Where hardly anyone defaults, all the time goes to finding that out.
    quiet = dict(zip(sizes, scale.growth([(n, "sparse") for n in sizes], pd=1e-9), strict=True))
    markets = [(members, network) for network in ("dense", "sparse") for members in sizes]
    for (members, network), (work, time) in zip(markets, scale.growth(markets), strict=True):
        idle = quiet[members][1]
        each = time / work, idle / members, (time - idle) / (work - members)
        row = f"{members:14,}{network:>14}{work:14,.0f}{time:14,.0f}"
        print(row + "".join(f"{x:14.2f}" for x in each))


def memory() -> None:
    for paths, save in (
        (10**7, False),
        (10**8, False),
        (10**9, False),
        (10**7, True),
        (10**8, True),
    ):
        name = f"reference job, {paths:,} paths{', saved' * save}"
        print(f"{name:52}{scale.peak_megabytes(paths, save=save):6,.0f} MB", flush=True)
    peak = scale.peak_megabytes(10**6, "scattered(2000, 20, 50_000)")
    print(f"{'2,000 members, a million positions and paths':52}{peak:6,.0f} MB")


def start() -> None:
    run = ("run", "dealers", "--paths", "100000")
    scale.command_seconds(*run)
    for name, arguments in {"--help": ("--help",), "run, warm": run, "run, compiling": run}.items():
        print(f"{name:20}{scale.command_seconds(*arguments, cold='compiling' in name):6.2f} s")


def main() -> None:
    tables = {
        table.__name__: table
        for table in (speed, compare, adequacy, backtests, serial, growth, memory, start)
    }
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("table", nargs="?", choices=[*tables, "all", "against"], default="speed")
    parser.add_argument("python", nargs="?", help="for against: the Python of another checkout")
    asked, python = vars(parser.parse_args()).values()
    if (asked == "against") != bool(python):
        parser.error("against, and no other table, takes the path of another checkout's Python.")
    print(
        f"fastclear {fc.__version__}, Numba {numba.__version__}, {numba.get_num_threads()} threads"
    )
    if python:
        against(python)
    for name, table in tables.items():
        if asked in (name, "all"):
            print()
            table()


if __name__ == "__main__":
    main()
