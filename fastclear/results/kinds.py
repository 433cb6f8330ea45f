"""Each kind of `Result`, with its tables and main details, for editors and type checkers.

These are declarations alone: `Result` finds the values in its `tables` and `details`.
"""

from pathlib import Path
from typing import TYPE_CHECKING

from pyarrow import Table

from fastclear.errors import InputError
from fastclear.show.result import Result

if TYPE_CHECKING:
    import pyarrow.dataset


class CompareResult(Result):
    """What `compare` returns."""

    precision: float
    reached: float
    paths: int
    seed: int
    networks: int
    method: str
    totals: Table
    members: Table
    comparison: Table
    layers: Table
    chances: Table
    # Only with `member`.
    member_summary: Table
    sensitivity: Table


class ExactResult(Result):
    """What `exact` returns."""

    relative_error: float
    totals: Table
    members: Table
    comparison: Table
    ccps: Table
    layers: Table
    links: Table
    defaults: Table
    # Only where the scenario has them.
    groups: Table
    accounts: Table


class RunResult(Result):
    """What `simulate` and `read` return."""

    @property
    def losses(self) -> "pyarrow.dataset.Dataset":
        """A saved run's non-zero losses, one row each, as a dataset that is read on demand."""
        if "folder" not in self.details:
            raise InputError("losses are kept only in a run folder. Pass out=... to simulate.")
        from fastclear.io.run_folder import open_losses

        return open_losses(Path(self.details["folder"]), self.details["paths"])

    complete: bool
    paths: int
    seed: int
    sampling: str
    means_from: str
    totals: Table
    members: Table
    comparison: Table
    ccps: Table
    layers: Table
    member_layers: Table
    links: Table
    defaults: Table
    contagion: Table
    worst_paths: Table
    exceedance: Table
    # Only where the scenario has them.
    groups: Table
    accounts: Table
    # Only with `exposures`.
    member_exposures: Table
    ccp_exposures: Table
    link_exposures: Table


class CheckResult(Result):
    """What `check` returns."""

    summary: list[str]
    members: Table
    classes: Table
    arrangements: Table
    clearing: Table
    ccps: Table
    layers: Table
    margins: Table
    groups: Table
    accounts: Table


class CostResult(Result):
    """What `cost` returns."""

    totals: Table
    members: Table
    comparison: Table
    ccps: Table


class SystemExposureResult(Result):
    """What `system_exposure` returns."""

    summary: list[str]
    totals: Table
    members: Table
    ccps: Table
    links: Table


class AdequacyResult(Result):
    """What `adequacy` returns."""

    summary: list[str]
    worst: Table
    reverse: Table
    layers: Table
    members: Table
    member_layers: Table


class ExplainResult(Result):
    """What `explain` returns."""

    summary: list[str]
    path: int
    totals: Table
    moves: Table
    defaulters: Table
    netting_sets: Table
    ccps: Table
    layers: Table
    links: Table
    members: Table
    member_layers: Table
    accounts: Table
    groups: Table


class StressResult(Result):
    """What `stress` returns."""

    summary: list[str]
    moves: Table
    pairs: Table
    # Only with `defaulters`.
    totals: Table
    defaulters: Table
    netting_sets: Table
    ccps: Table
    layers: Table
    links: Table
    members: Table
    member_layers: Table
    accounts: Table
    groups: Table


class CalibrateResult(Result):
    """What `calibrate` returns."""

    dof: float | None
    regression: Table
    copula: Table
    classes: Table
    correlations: Table
    class_correlation: Table


class DisclosureResult(Result):
    """What `read_disclosure` returns."""

    services: Table
