"""Print fastclear beside its peers. Run it on an idle machine."""

import argparse

import numba
import numpy as np

import fastclear as fc
from benchmarks import default_losses, peers
from benchmarks.against import against
from benchmarks.calls import CALLS
from benchmarks.growth import growth
from benchmarks.markets import REFERENCE_TOTALS, reference
from benchmarks.processes import COMMANDS, PEAKS, command_seconds, peak_megabytes
from benchmarks.races import RACES, PeerMissing
from benchmarks.timing import QUICK, in_turns
from fastclear.wording import number


def side_by_side(word: str) -> None:
    print(f"{'':52}{'first':>13}{'second':>13}{'':9}{'speed':>9}")
    for name in (name for name in RACES if word in name):
        try:
            ours, theirs, speedup, unit = RACES[name]()
        except PeerMissing as cure:
            print(f"{name:52}  {cure}")
            continue
        figures = f"{number(ours, 3):>13}{number(theirs, 3):>13} {unit:8}{speedup:8,.2f}x"
        print(f"{name:52}{figures}", flush=True)
    if not word:
        _answers()


def _answers() -> None:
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


def calls(word: str) -> None:
    for name in (name for name in CALLS if word in name):
        (times,) = in_turns(CALLS[name](0.05 if QUICK else 1))
        print(f"{name:52}{min(times):8.3f} s", flush=True)


def by_size(word: str) -> None:
    heads = "members", "network", "work", "ns a path", "ns a unit"
    print("".join(f"{head:>14}" for head in heads))
    networks = [network for network in ("dense", "sparse") if word in network]
    markets = [(members, network) for network in networks for members in (16, 160, 1600)]
    for (members, network), (work, time) in zip(markets, growth(markets), strict=True):
        print(f"{members:14,}{network:>14}{work:14,.0f}{time:14,.0f}{time / work:14.2f}")


def memory(word: str) -> None:
    for name in (name for name in PEAKS if word in name):
        print(f"{name:52}{peak_megabytes(name):6,.0f} MB", flush=True)


def commands(word: str) -> None:
    print(f"{'seconds':48}{'warm':>8}{'first':>8}")
    for command in (command for command in COMMANDS if word in command):
        warm = command_seconds(command)
        first = command_seconds(command, cold=True)
        print(f"{command[:46]:48}{warm:8.2f}{first:8.2f}", flush=True)


def main() -> None:
    tables = {
        "speed": side_by_side,
        "calls": calls,
        "growth": by_size,
        "memory": memory,
        "commands": commands,
    }
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("table", nargs="?", choices=[*tables, "against"], default="speed")
    parser.add_argument("python", nargs="?", help="for against: the Python of another checkout")
    parser.add_argument("--only", default="", metavar="WORD", help="the rows that have this word")
    asked = parser.parse_args()
    if (asked.table == "against") != bool(asked.python):
        parser.error("against, and no other table, takes the path of another checkout's Python.")
    threads = numba.get_num_threads()
    print(f"fastclear {fc.__version__}, Numba {numba.__version__}, {threads} threads\n")
    if asked.python:
        against(asked.python, asked.only)
    else:
        tables[asked.table](asked.only)


if __name__ == "__main__":
    main()
