"""The sections in which a result of any kind is shown.

A kind of result brings its own look in `report/sections/KIND.py`, which may define:

- `sections(result, most_rows)`: the `Section`s for the terminal, the notebook and the page. One
  named "summary" opens them, and one named "footer" says how the result was made.
- `chapters(result, shelf)`: the page's `Chapter`s, made of sections off the `Shelf` and of charts.
  It imports its charts itself, so that printing never loads matplotlib.
- `TITLE`, for the page, and `NEEDS`, the tables without whose rows the module does not apply.
- `SAID_ELSEWHERE`, notes that it places itself, and that the list of notes leaves out.

A kind with no module shows its summary and all its tables. A comparison that was made for one
member is shown by `one_member.py`, in the same way.
"""

from collections.abc import Collection, Iterator
from datetime import date
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType

from fastclear.report.parts.any_table import table_grid
from fastclear.report.parts.blocks import Block, Bullets, Grid, Paragraph, Section
from fastclear.report.parts.cells import named_value
from fastclear.report.sections.comparison import unit_of
from fastclear.show.result import Result
from fastclear.wording import label, quoted, title, with_error

_UNSHOWN = ("summary", "title")


def module_of(result: Result) -> ModuleType | None:
    """The module that shows this kind of result, if there is one and it applies."""
    look = "one_member" if result.kind == "compare" and "member" in result.details else result.kind
    if not look.isidentifier() or find_spec(name := f"{__package__}.{look}") is None:
        return None
    module = import_module(name)
    return module if all(result.tables.get(t) for t in getattr(module, "NEEDS", ())) else None


def outline(result: Result, most_rows: int) -> list[Section]:
    """The answer, the tables that have rows, the notes, and how the result was made."""
    made = getattr(module_of(result), "sections", whole_tables)(result, most_rows)
    body = {section.name: section for section in made if section}
    own, footer, access = (body.pop(name, None) for name in ("summary", "footer", "access"))
    opening: list[Block] = [*incomplete(result), *_summary(result), *(own.blocks if own else ())]
    heading = str(result.details.get("title", ""))
    sections = [*_about(result), *[Section("summary", heading, opening)] * bool(opening)]
    sections += body.values()
    said = getattr(module_of(result), "SAID_ELSEWHERE", ())
    if notes := [note for note in result.notes if note not in said]:
        sections.append(Section("notes", "Notes", [Bullets(notes)]))
    how = (
        [b.text for b in footer.blocks if isinstance(b, Paragraph)] if footer else _details(result)
    )
    if line := " ".join([*_conventions(result, sections), *how]):
        sections.append(Section("footer", "", [Paragraph(line)]))
    sections += [access] if access else []
    return sections or [Section("summary", "", [Paragraph(f"An empty {result.kind} result.")])]


def _about(result: Result) -> Iterator[Section]:
    """The scenario's own title and description, with the date."""
    name, text = (getattr(result.scenario, key, None) for key in ("title", "description"))
    if name or text:
        # A stored run keeps its date, so that its page is the same whenever it is written.
        manifest = Path(result.details.get("folder", ""), "manifest.json")
        stored = "folder" in result.details and manifest.is_file()
        day = date.fromtimestamp(manifest.stat().st_mtime) if stored else date.today()
        heading = f"{name}, {day}" if name else str(day)
        yield Section("about", heading, [Paragraph(text)] if text else [])


def incomplete(result: Result) -> Iterator[Paragraph]:
    """A warning, if the result is of a run that was interrupted."""
    details = result.details
    if details.get("complete") is False:
        done, asked = details.get("paths"), details.get("requested_paths")
        extent = f": it has {done:,} of the {asked:,} paths asked for" if asked and done else ""
        cure = " Finish it with --resume." if details.get("folder") else ""
        yield Paragraph(f"This run is incomplete{extent}.{cure}", warning=True)


def _summary(result: Result) -> list[Paragraph]:
    summary = result.details.get("summary") or []
    return [Paragraph(str(text)) for text in ([summary] if isinstance(summary, str) else summary)]


def whole_tables(result: Result, most_rows: int, but: Collection[str] = ()) -> Iterator[Section]:
    """Each table that has rows, with all its columns, except those named in `but`."""
    swept = result.details.get("keys", ()) if result.kind == "sweep" else ()
    for name in (name for name in result.tables if name not in but):
        table = result.tables[name]
        if table.num_rows and table.num_columns:
            yield Section(name, title(name), [table_grid(name, table, most_rows, swept)])


def _conventions(result: Result, sections: list[Section]) -> Iterator[str]:
    grids = [block for section in sections for block in section.blocks if isinstance(block, Grid)]
    if result.kind == "break_even":
        first, second = map(quoted, result.between)
        yield f"In the curve, first is {first} and second is {second}."
    if grids and (unit := unit_of(result)) and grids[0].columns[0].header != unit:
        yield f"Amounts are in {unit}."
    exact = (
        "exact" in (result.kind, result.details.get("method")) or result.details.get("paths") == 0
    )
    if any(cell.error for grid in grids for column in grid.columns for cell in column.cells):
        rough = result.kind == "compare" or ("summary" in result.tables and result.kind == "sweep")
        shown = ", shown where it reaches the digits printed" * rough
        # An exact sweep estimates the losses that have no exact form.
        numerical = exact and not (rough and result.kind == "sweep")
        yield f"± is {'the numerical' if numerical else 'one standard'} error{shown}."


def _details(result: Result) -> Iterator[str]:
    details, parts = result.details, []
    hidden = {*_UNSHOWN, *(f"{key}_se" for key in details)}
    for key, value in details.items():
        if key not in hidden and isinstance(value, str | int | float) and value != "":
            error = details.get(f"{key}_se")
            shown = with_error(float(value), error) if error else named_value(key, value)
            parts.append(f"{label(key)}: {shown}")
    if line := "; ".join(parts):
        yield f"{line[0].upper()}{line[1:]}."
