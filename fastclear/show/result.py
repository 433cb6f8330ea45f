"""What every public function returns."""

import os
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

import pyarrow as pa

from fastclear.io.output import as_path, page_path
from fastclear.model.scenario import Scenario
from fastclear.notes import codes_of, folded
from fastclear.show.amounts import Unit
from fastclear.show.assumptions import assumptions, data_date
from fastclear.show.declared import Declared
from fastclear.show.document import Document, Table
from fastclear.show.markup import as_html
from fastclear.show.saving import save
from fastclear.show.text import as_text
from fastclear.wording import title

# Of a longer description, only the first sentence comes before the answer.
_BRIEF = 240


@dataclass(frozen=True, repr=False, eq=False)
class Result:
    """Named Arrow tables, such as `result.members`, and how they were made.

    Each function returns a subclass that declares its tables, for editors and type checkers.

    Args:
        kind: The name of the function that made it.
        tables: The tables, each of which is an attribute too.
        scenario: What it was made from.
        notes: How the input was read, and what the model assumes. Each sentence has a `code`.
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

    @classmethod
    def declared(cls) -> dict[str, Declared]:
        """Every table that this kind of result can have."""
        attributes = {k: v for base in reversed(cls.__mro__) for k, v in vars(base).items()}
        return {name: each for name, each in attributes.items() if isinstance(each, Declared)}

    def __getattr__(self, name: str) -> Any:
        known = {**vars(self).get("details", {}), **vars(self).get("tables", {})}
        if name in known:
            return known[name]
        raise AttributeError(f"this result has no {name!r}; it has {', '.join(known)}")

    def __dir__(self) -> list[str]:
        absent = self.declared().keys() - self.tables.keys()
        return list({*super().__dir__(), *self.tables, *self.details} - absent)

    def to_dict(self) -> dict[str, Any]:
        """Details, `notes`, their `note_codes`, and each table's rows: what `--json` prints."""
        rows = {name: table.to_pylist() for name, table in self.tables.items()}
        notes = {"notes": list(map(str, self.notes)), "note_codes": codes_of(self.notes)}
        return {**self.details, **notes, **rows}

    def export(
        self,
        folder: str | os.PathLike[str],
        format: Literal["csv", "parquet"] = "csv",
        *,
        overwrite: bool = False,
    ) -> list[Path]:
        """Write each table, the `notes` and the `details` to `folder`, and return the files.

        `overwrite` replaces an earlier, unedited export of this kind and format, and nothing else.
        """
        return save(self, out=as_path(folder), format=format, overwrite=overwrite)

    def report(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> Path:
        """Write one self-contained HTML page.

        `overwrite` replaces an earlier, unedited page of this kind of result, and nothing else.
        """
        return save(self, report=page_path(path), overwrite=overwrite)[0]

    def __repr__(self) -> str:
        return as_text(self._shown())

    def _repr_html_(self) -> str:
        return as_html(self._shown())

    def document(self) -> Document:
        """What the result says. Without a view of its own, that is its `summary` and its tables."""
        summary = self.details.get("summary") or []
        return Document(
            title=self.details.get("title") or title(self.kind),
            answer=[summary] if isinstance(summary, str) else summary,
            details=[Table(name, title(name), most=60) for name in self.tables],
            assumptions=assumptions(self.scenario),
        )

    def _shown(self) -> Document:
        document = self.document()
        notes = self.notes if document.notes is None else document.notes
        document = replace(document, tables=self.tables, notes=folded(notes))
        if self.scenario is None:
            return document
        about = self.scenario.description or ""
        opening, stop, rest = about.partition(". ") if len(about) > _BRIEF else (about, "", "")
        return replace(
            document,
            date=document.date or data_date(self.scenario),
            subject=document.subject or self.scenario.title or self.scenario.market._file,
            description=opening + stop.strip(),
            method=[rest, *document.method] if rest else document.method,
            unit=self.scenario.unit,
        )


def unit_of(result: Result) -> Unit:
    """What words the result's amounts."""
    return Unit(result.scenario.unit if result.scenario is not None else "")
