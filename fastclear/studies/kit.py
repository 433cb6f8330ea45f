"""What the studies share: a paper's files, the result, and the folder that is written."""

import tomllib
from collections import Counter
from collections.abc import Callable
from importlib.resources import files
from typing import Any, TypeVar

import pyarrow as pa

from fastclear.io.files import csv_bytes
from fastclear.io.output import output_folder, write_files
from fastclear.notes import Note
from fastclear.show.catalogue import Kind, column
from fastclear.show.declared import Declared
from fastclear.show.document import Document, Section, Table
from fastclear.show.result import Result
from fastclear.studies.claims import Measures, check, claims_of

# A study's own sentences and tables, given the check of each claim by its id.
Findings = tuple[list[str], dict[str, pa.Table]]
Checks = dict[str, dict[str, Any]]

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
        return Document(
            title="Do the paper's figures hold?",
            subject=self.title,
            answer=self.summary,
            details=[Table("disagreements", "Where we differ", gist, most=30)],
            sections=[Section("Where we differ", [whole])],
            advice=[f"Written to {self.folder}: each table, and each figure with its data."],
        )


_Study = TypeVar("_Study", bound=StudyResult)


class Paper:
    """The files `claims.csv` and `paper.toml` of a study's package, and the measures they name."""

    def __init__(self, package: str, measures: Measures) -> None:
        self.claims = claims_of(package)
        self.measures = measures
        self._keys = tomllib.loads((files(package) / "paper.toml").read_text("utf-8"))

    def publish(self, out: Any, kind: type[_Study], find: Callable[[Checks], Findings]) -> _Study:
        """Write each figure as PNG and CSV, and each table as CSV: all of them, or nothing.

        The result has those of the tables that its `kind` declares.
        """
        from fastclear.studies.figures import draw

        folder = output_folder(out)
        checks = [check(claim, self.measures) for claim in self.claims]
        summary, tables = find({row["id"]: row for row in checks})
        counts = Counter(row["status"].replace("_", " ") for row in checks)
        tally = ", ".join(f"{status} {count}" for status, count in counts.most_common())
        summary.append(f"Of {len(checks)} printed numbers and claims: {tally}.")

        figures = self._keys["figures"]
        listed = [{"file": f"{name}.png", "title": figures[name]["title"]} for name in figures]
        differing = [row for row in checks if row["status"] in ("erratum", "not_reproduced")]
        tables["figures"] = StudyResult.figures.build(listed)
        tables["disagreements"] = StudyResult.checks.build(differing)
        tables["checks"] = StudyResult.checks.build(checks)
        contents = {f"{name}.csv": csv_bytes(table) for name, table in tables.items()}
        for name, keys in figures.items():
            contents[f"{name}.png"], data = draw(keys, self._keys["panels"], self.measures)
            contents[f"{name}.csv"] = csv_bytes(data)
        write_files(folder, contents)
        return kind(
            "study",
            {name: table for name, table in tables.items() if name in kind.declared()},
            notes=tuple(Note(code, text) for code, text in self._keys["notes"].items()),
            details={"title": self._keys["title"], "summary": summary, "folder": str(folder)},
        )
