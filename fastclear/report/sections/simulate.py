"""How a run is shown, whether simulated or exact."""

from collections.abc import Iterator

from fastclear.io.shell import shell_word
from fastclear.report.parts.blocks import Bullets, Paragraph, Section
from fastclear.report.parts.chapters import Chapter, Shelf
from fastclear.report.sections.answer import answer
from fastclear.report.sections.assumptions import limits
from fastclear.report.sections.comparison import Comparison
from fastclear.report.sections.outline import whole_tables
from fastclear.report.sections.run import RunSections
from fastclear.show.result import Result
from fastclear.wording import counted, joined

TITLE = "Who bears the counterparty risk"
NEEDS = ("members", "comparison", "totals")
# A run's tables that are made for charts and for further analysis, not for reading.
_ONLY_MENTIONED = ("member_layers", "exceedance")


def sections(result: Result, most_rows: int) -> Iterator[Section]:
    comparison = Comparison(result)
    caveats = " ".join(limits(comparison))
    yield Section("summary", "", answer(comparison) + [Paragraph(caveats)] * bool(caveats))
    yield from RunSections(result, comparison, most_rows)
    yield from whole_tables(result, most_rows, but=(*RunSections.TABLES, *_ONLY_MENTIONED))
    yield Section("footer", "", list(map(Paragraph, _run_details(result))))
    if access := list(_access(result)):
        yield Section("access", "", [Bullets(access)])


def chapters(result: Result, shelf: Shelf) -> Iterator[Chapter]:
    from fastclear.report.sections.run_page import run_chapters

    return run_chapters(result, shelf)


def _run_details(result: Result) -> Iterator[str]:
    details = result.details
    if result.kind == "exact":
        error = details.get("relative_error")
        accuracy = f", to a relative error of about {error:.0e}" if error else ""
        yield f"Computed without sampling{accuracy}."
    elif "paths" in details:
        how = [counted(details["paths"], "path")]
        if details.get("sampling") == "importance":
            size = details.get("effective_sample_size")
            how[0] += " by importance sampling"
            how += [f"effective sample size {size:,.0f}"] if size else []
        how += [f"seed {details['seed']}"] if "seed" in details else []
        yield f"{', '.join(how)}."


def _access(result: Result) -> Iterator[str]:
    """What only the person who made the run can use, so the report page leaves it out."""
    folder = shell_word(result.details["folder"]) if result.details.get("folder") else ""
    if unshown := [n for n in _ONLY_MENTIONED if n in result.tables and result.tables[n].num_rows]:
        yield f"Not shown: {joined([f'result.{name}' for name in unshown])}. See --json."
    if "worst_paths" in result.tables and result.worst_paths.num_rows:
        path = max(result.worst_paths.to_pylist(), key=lambda row: row["unpaid"])["path"]
        if folder:
            yield f"Replay a path: fastclear explain {folder} --path {path}"
        else:
            yield f"Replay a path: fc.explain(result, path={path})"
            yield "For fastclear explain, report and export, keep the run with --out DIR."
    if folder:
        yield f"See it with charts: fastclear report {folder}"
    if result.kind == "simulate":
        yield "For the answer on one screen: fastclear compare"
