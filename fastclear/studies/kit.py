"""What the studies share: a paper's files, the result, and the folder that is written.

A study calls `output_folder` before it computes, and `publish` when it has everything, so that a
study that fails or is interrupted leaves nothing in the way of the next attempt.
"""

import csv
import tomllib
from collections import Counter
from collections.abc import Mapping, Sequence
from importlib.resources import files
from pathlib import Path
from typing import Any, TypeVar

import pyarrow as pa

from fastclear.io.files import csv_bytes
from fastclear.io.output import output_folder, write_files
from fastclear.notes import Note
from fastclear.show.catalogue import Kind, column
from fastclear.show.declared import Declared
from fastclear.show.document import Document, Section, Table
from fastclear.show.result import Result
from fastclear.studies.claims import Measures, check
from fastclear.studies.figures import data_of, panels_of
from fastclear.wording import title

__all__ = ["Paper", "StudyResult", "output_folder"]

_CHECK = (
    column("id", "short name of the number or claim", Kind.NAME),
    column("where", "its place in the paper", Kind.NAME),
    column("quantity", "what is computed", Kind.TEXT),
    column("parameters", "the inputs", Kind.TEXT),
    column("printed", "the paper's number, or the bound that its claim implies", Kind.TEXT),
    column("computed", "the value computed here; null where there is none", Kind.NUMBER),
    column("status", "reproduced, erratum, not_reproduced or needs_confidential_data", Kind.TEXT),
)


class StudyResult(Result):
    """What a study's `run` returns."""

    figures = Declared(
        "figure",
        column("file", "the chart; its data is in the CSV file of the same name", Kind.NAME),
        column("title", "what it shows", Kind.TEXT),
    )
    disagreements = Declared("printed number or claim that does not hold", _CHECK)
    checks = Declared("printed number or claim", _CHECK)

    def document(self) -> Document:
        gist = ["where", "printed", "computed", "status"]
        whole = Table("disagreements", columns=["where", "quantity", *gist[1:]], most=30)
        own = [title(name).lower() for name in self.tables if name not in StudyResult.declared()]
        written = ", ".join([f"{len(self.figures)} figures with their data", *own])
        return Document(
            title="Do the paper's figures hold?",
            subject=self.title,
            answer=self.summary,
            details=[Table("disagreements", "Where we differ", gist, most=30)],
            sections=[Section("Where we differ", [whole])],
            advice=[f"Written to {self.folder}: {written}, and the checks."],
        )


_Study = TypeVar("_Study", bound=StudyResult)


class Paper:
    """The files `claims.csv` and `paper.toml` of a study's package."""

    def __init__(self, package: str) -> None:
        lines = (files(package) / "claims.csv").read_text("utf-8").splitlines()
        self.claims = list(csv.DictReader(lines))
        self._keys = tomllib.loads((files(package) / "paper.toml").read_text("utf-8"))

    def checks(self, measures: Measures) -> list[dict[str, Any]]:
        """Each printed number or claim, against what is computed here."""
        return [check(claim, measures) for claim in self.claims]

    def publish(
        self,
        kind: type[_Study],
        folder: Path,
        measures: Measures,
        *,
        checks: Sequence[dict[str, Any]],
        summary: Sequence[str],
        tables: Mapping[str, pa.Table] | None = None,
        inputs: Mapping[str, pa.Table] | None = None,
    ) -> _Study:
        """Write each figure as PNG and CSV, and each table and each of the `inputs` as CSV."""
        from fastclear.studies.drawing import png

        figures = self._keys["figures"]
        differing = [row for row in checks if row["status"] in ("erratum", "not_reproduced")]
        listed = [{"file": f"{name}.png", "title": figures[name]["title"]} for name in figures]
        tables = {
            **(tables or {}),
            "figures": StudyResult.figures.build(listed),
            "disagreements": StudyResult.checks.build(differing),
            "checks": StudyResult.checks.build(checks),
        }
        data = {**tables, **(inputs or {})}
        contents = {f"{name}.csv": csv_bytes(table) for name, table in data.items()}
        for name, figure in figures.items():
            panels = list(panels_of(figure, self._keys.get("panels", {}), measures))
            contents[f"{name}.csv"] = csv_bytes(data_of(panels))
            contents[f"{name}.png"] = png(figure["title"], panels)
        write_files(folder, contents)
        summary = [*summary, _tally(checks)]
        return kind(
            "study",
            tables,
            notes=tuple(Note(code, text) for code, text in self._keys["notes"].items()),
            details={"title": self._keys["title"], "summary": summary, "folder": str(folder)},
        )


def _tally(checks: Sequence[dict[str, Any]]) -> str:
    counts = Counter(row["status"].replace("_", " ") for row in checks)
    parts = ", ".join(f"{status} {count}" for status, count in counts.most_common())
    return f"checks.csv sets {len(checks)} printed numbers and claims against ours: {parts}."
