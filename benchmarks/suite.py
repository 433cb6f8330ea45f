"""The benchmarks as asv finds them. Each warms the compiler first."""

import math
from collections.abc import Iterable

from benchmarks.calls import CALLS
from benchmarks.growth import growth
from benchmarks.processes import COMMANDS, PEAKS, command_seconds, peak_megabytes
from benchmarks.races import RACES, PeerMissing
from benchmarks.timing import QUICK


def _some(names: Iterable[str]) -> list[str]:
    """asv starts a process for each, so a quick check leaves most to `python -m benchmarks`."""
    return list(names)[:1] if QUICK else list(names)


class Calls:
    """Every public function, at its usual size and at ten times that."""

    params = (_some(CALLS), [0.05] if QUICK else [1, 10])
    param_names = ("call", "size")
    number = 1
    repeat = 3
    rounds = 1
    warmup_time = 0
    timeout = 900

    def setup(self, call: str, size: float) -> None:
        self.call = CALLS[call](size)
        if not QUICK:
            self.call()

    def time_call(self, call: str, size: float) -> None:
        self.call()


class Commands:
    params = (_some(COMMANDS),)
    param_names = ("command",)
    unit = "seconds"
    timeout = 300

    def track_warm(self, command: str) -> float:
        return command_seconds(command)


class Races:
    params = (_some(RACES),)
    param_names = ("race",)
    unit = "times as fast"
    timeout = 600

    def track_speedup(self, race: str) -> float:
        try:
            return RACES[race]().speedup
        except PeerMissing:
            return math.nan  # asv's sign for a skipped benchmark


class Growth:
    params = ([16] if QUICK else [16, 160, 1600], ["dense", "sparse"])
    param_names = ("members", "network")
    unit = "ns"
    timeout = 300

    def track_time_per_member_or_position(self, members: int, network: str) -> float:
        ((work, nanoseconds),) = growth([(members, network)])
        return nanoseconds / work


class Memory:
    params = (_some(PEAKS),)
    param_names = ("program",)
    unit = "MB"
    timeout = 300

    def track_peak(self, program: str) -> float:
        return peak_megabytes(program)
