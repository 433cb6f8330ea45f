"""What every public function returns."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import pyarrow as pa

from fastclear.errors import InputError
from fastclear.model.scenario import Scenario
from fastclear.notes import codes_of

if TYPE_CHECKING:
    import pyarrow.dataset


@dataclass(frozen=True, repr=False, eq=False)
class Result:
    """Named Arrow tables, such as `result.members`, and how they were made.

    Each function returns a subclass that declares its tables, for editors and type checkers.

    Args:
        kind: The name of the function that made it.
        tables: The tables, each of which is an attribute too.
        scenario: What it was made from.
        notes: Warnings and caveats, in sentences. Doubts about the scenario's files come first.
        details: Plain JSON values such as `paths`, `seed` and `complete`, also attributes.

    Examples:
        >>> result = fc.exact("dealers")
        >>> isinstance(result, fc.Result), result.kind, result.members is result.tables["members"]
        (True, 'exact', True)
    """

    kind: str
    tables: dict[str, pa.Table]
    scenario: Scenario | None = None
    notes: tuple[str, ...] = ()
    details: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.scenario is not None:
            notes = dict.fromkeys([*self.scenario.market.notices, *self.notes])
            object.__setattr__(self, "notes", tuple(notes))

    @property
    def losses(self) -> "pyarrow.dataset.Dataset":
        """A saved run's non-zero losses, one row each, as a dataset that is read on demand."""
        if self.kind != "simulate" or "folder" not in self.details:
            raise InputError("losses are kept only in a run folder. Pass out=... to simulate.")
        from fastclear.io.run_folder import open_losses

        return open_losses(Path(self.details["folder"]), self.details["paths"])

    def __getattr__(self, name: str) -> Any:
        known = {**vars(self).get("details", {}), **vars(self).get("tables", {})}
        if name in known:
            return known[name]
        raise AttributeError(f"this result has no {name!r}; it has {', '.join(known)}")

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self.tables, *self.details]

    def to_dict(self) -> dict[str, Any]:
        """Details, `notes`, their `note_codes`, and each table's rows: what `--json` prints."""
        rows = {name: table.to_pylist() for name, table in self.tables.items()}
        notes = {"notes": list(map(str, self.notes)), "note_codes": codes_of(self.notes)}
        return {**self.details, **notes, **rows}

    def export(
        self, folder: str | os.PathLike[str], format: Literal["csv", "parquet"] = "csv"
    ) -> list[Path]:
        """Write each table, the `notes` and the `details` to `folder`, and return the files."""
        from fastclear.show.export import export_tables

        return export_tables(self, folder, format)

    def report(self, path: str | os.PathLike[str]) -> Path:
        """Write one self-contained HTML page."""
        from fastclear.report.html.page import write_report

        return write_report(self, path)

    def __repr__(self) -> str:
        from fastclear.report.terminal.plain_text import as_text

        return as_text(self)

    def _repr_html_(self) -> str:
        from fastclear.report.html.notebook import as_html

        return as_html(self)
