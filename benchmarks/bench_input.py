"""Loading a large market from files."""

import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

import fastclear as fc


class MillionPositions:
    """A synthetic CSV file of a million rows, among 2,000 members in 20 classes."""

    number, repeat, rounds, warmup_time = 1, 1, 1, 0

    def setup(self) -> None:
        rng, rows = np.random.default_rng(0), 1_000_000
        names = pa.array([f"Member {n}" for n in range(2_000)])
        classes = pa.array([f"Class {n}" for n in range(20)])
        member = rng.integers(0, len(names) - 1, rows)
        positions = {
            "member": names.take(member),
            "counterparty": names.take(rng.integers(member + 1, len(names))),
            "asset_class": classes.take(rng.integers(0, len(classes), rows)),
            "notional": rng.normal(0, 1e4, rows).round(2),
        }
        self.folder = tempfile.TemporaryDirectory()
        self.file = Path(self.folder.name) / "positions.csv"
        pyarrow.csv.write_csv(pa.table(positions), self.file)
        self.members = {"member": names, "pd": np.full(len(names), 0.01)}
        self.classes = {"asset_class": classes, "volatility": np.full(len(classes), 0.01)}
        fc.load("dealers")

    def teardown(self) -> None:
        self.folder.cleanup()

    def time_load(self) -> None:
        fc.Market(members=self.members, classes=self.classes, positions=self.file)

    def peakmem_load(self) -> None:
        self.time_load()
