"""Each kind of `Result`, with its tables and main details, for editors and type checkers.

These are declarations alone: `Result` finds the values in its `tables` and `details`.
"""

from pyarrow import Table

from fastclear.show.result import Result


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
