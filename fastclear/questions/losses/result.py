"""What `compare`, `simulate` and `exact` return. All three have one view."""

from pathlib import Path
from typing import TYPE_CHECKING

import pyarrow as pa

from fastclear.errors import InputError
from fastclear.io.run_folder import RunRecord, open_dataset
from fastclear.questions.losses import columns, member_view, view
from fastclear.show.document import Document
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

    totals = columns.COMPARED_TOTALS
    members = columns.COMPARED_MEMBERS
    comparison = columns.COMPARED_VERDICTS
    layers = columns.LAYERS
    chances = columns.CHANCES
    causes = columns.CAUSES
    member_summary = columns.MEMBER_SUMMARY
    sensitivity = columns.SENSITIVITY

    def document(self) -> Document:
        return member_view.document(self) if "member" in self.details else view.document(self)


class _MarketResult(Result):
    """The tables that have exact cells."""

    members = columns.MEMBERS
    ccps = columns.CCPS
    comparison = columns.COMPARISON
    totals = columns.TOTALS
    layers = columns.LAYERS
    links = columns.LINKS
    defaults = columns.DEFAULTS
    groups = columns.GROUPS
    accounts = columns.ACCOUNTS

    def document(self) -> Document:
        return view.document(self)


class ExactResult(_MarketResult):
    """What `exact` returns."""

    relative_error: float


class RunResult(_MarketResult):
    """What `simulate` and `read` return."""

    complete: bool
    paths: int
    seed: int
    sampling: str
    means_from: str

    member_layers = columns.MEMBER_LAYERS
    contagion = columns.CONTAGION
    worst_paths = columns.WORST_PATHS
    exceedance = columns.EXCEEDANCE
    member_exposures = columns.MEMBER_EXPOSURES
    ccp_exposures = columns.CCP_EXPOSURES
    link_exposures = columns.LINK_EXPOSURES

    @property
    def losses(self) -> "pyarrow.dataset.Dataset":
        """A saved run's non-zero losses, one row each, as a dataset that is read on demand."""
        if "folder" not in self.details:
            raise InputError("losses are kept only in a run folder. Pass out=... to simulate.")
        return open_dataset(Path(self.details["folder"]), "losses", self.paths)

    @property
    def causes(self) -> "pyarrow.dataset.Dataset":
        """What each defaulter leaves unpaid on each path, where that is not zero, as a dataset."""
        import pyarrow.dataset

        if not self.details.get("causes"):
            raise InputError("causes were not kept. Pass causes=True to simulate, or add --causes.")
        if "folder" not in self.details:
            return pyarrow.dataset.dataset(self.tables["causes"])
        return open_dataset(Path(self.details["folder"]), "causes", self.paths)


def run_result(record: RunRecord) -> RunResult:
    """The run as a result. Its columns get today's labels, which an earlier release's lack."""
    tables = dict(record.tables)
    for name, declared in RunResult.declared().items():
        if name in tables:
            today = {(field.name, field.type): field for field in declared.schema}
            fields = [today.get((field.name, field.type), field) for field in tables[name].schema]
            tables[name] = pa.table(tables[name].columns, schema=pa.schema(fields))
    return RunResult("simulate", tables, record.scenario, record.notes, record.details)
