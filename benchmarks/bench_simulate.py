"""The engine. Every benchmark warms the JIT first."""

import math

import fastclear as fc
from benchmarks import scale
from benchmarks.markets import reference
from benchmarks.races import RACES, PeerMissing
from benchmarks.timing import QUICK


class Reference:
    def setup(self) -> None:
        self.scenario = reference()
        fc.simulate(self.scenario, 100_000)

    def time_ten_million_paths(self) -> None:
        fc.simulate(self.scenario, 10_000_000)


class Races:
    params, param_names, unit, timeout = list(RACES), ("race",), "times as fast", 300

    def track_speedup(self, race: str) -> float:
        try:
            return RACES[race]().speedup
        except PeerMissing:
            return math.nan  # asv's sign for a skipped benchmark


class Growth:
    params = ([16, 160] if QUICK else [16, 160, 1600], ["dense", "sparse"])
    param_names, unit, timeout = ("members", "network"), "ns", 300

    def track_time_per_member_or_position(self, members: int, network: str) -> float:
        ((work, nanoseconds),) = scale.growth([(members, network)])
        return nanoseconds / work


class Memory:
    params, param_names = [10**7] if QUICK else [10**7, 10**8], ("paths",)
    unit, timeout = "MB", 300

    def setup(self, paths: int) -> None:
        fc.simulate(reference(), 100_000)

    def track_peak(self, paths: int) -> float:
        return scale.peak_megabytes(paths)


class Start:
    unit = "seconds"

    def setup(self) -> None:
        fc.simulate(reference(), 100_000)

    def track_warm_command(self) -> float:
        return scale.command_seconds("run", "dealers", "--paths", "100000")
