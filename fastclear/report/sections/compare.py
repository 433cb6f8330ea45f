"""How a result of `fc.compare` is shown: one screen, and a page that opens the same way."""

from collections.abc import Iterator

from fastclear.report.parts.blocks import Grid, Paragraph, Section
from fastclear.report.parts.cells import names, rough_amounts
from fastclear.report.parts.chapters import Chapter, Shelf
from fastclear.report.sections.answer import answer
from fastclear.report.sections.assumptions import in_brief, limits
from fastclear.report.sections.comparison import Comparison
from fastclear.report.sections.run import RunSections
from fastclear.report.sections.selection import expected, smaller_unit
from fastclear.runs.notes import ZERO_VAR
from fastclear.show.result import Result
from fastclear.wording import percent

TITLE = "Who bears the counterparty risk"
NEEDS = ("members", "comparison", "totals")
# The screen has no VaR, and the page says this under its table.
SAID_ELSEWHERE = (ZERO_VAR,)
# With one arrangement its waterfalls take the place of the comparison, if they fit.
_MOST_LAYERS = 14


def sections(result: Result, most_rows: int) -> Iterator[Section]:
    comparison = Comparison(result)
    blocks = answer(comparison, brief=True)
    if comparison.alternatives:
        blocks.insert(0, _overview(comparison))
    elif (layers := RunSections(result, comparison, most_rows).layers()) is not None:
        blocks += layers.blocks if len(result.layers) <= _MOST_LAYERS else []
    yield Section("summary", "", [*blocks, basis(result)])
    yield from closing(result)


def chapters(result: Result, shelf: Shelf) -> Iterator[Chapter]:
    from fastclear.report.sections.run_page import compare_chapters

    return compare_chapters(result)


def basis(result: Result) -> Paragraph:
    """What the answer rests on."""
    rests = [] if result.scenario is None else [f"This rests on {in_brief(result.scenario)}."]
    return Paragraph(" ".join([*rests, *limits(Comparison(result))]))


def closing(result: Result) -> Iterator[Section]:
    """How the answer was reached, and where to find the rest of it."""
    details = result.details
    how = [str(details.get("method", ""))]
    if reached := details.get("reached"):
        whose = "This member's" if "member" in details else "Each member's"
        how.append(f"{whose} expected loss has an error of at most {percent(reached, 2)}.")
    how += [f"Seed {details['seed']}."] if details.get("paths") else []
    yield Section("footer", "", list(map(Paragraph, filter(None, how))))
    more = "For every member, and charts: --report FILE, --json, or result.members."
    more += " For one member's yearly loss and capital: --member NAME." * ("member" not in details)
    yield Section("access", "", [Paragraph(more)])


def _overview(comparison: Comparison) -> Grid:
    """A row for each arrangement. A column that is nothing everywhere is left out."""
    rows = [
        row | {"posted": row["initial_margin"] + row["default_fund"]}
        for row in comparison.totals.values()
    ]
    losses = {
        "expected_unpaid": f"expected unpaid in {comparison.period}",
        "expected_loss": "borne by members",
    }
    if any(row["uncovered"] for row in rows):
        losses["uncovered"] = "uncovered"
    if comparison.has_survivors_view:
        losses["loss_if_survives"] = "borne if each survives"
    columns = [names(rows, "arrangement", comparison.unit)]
    first, *others = (expected(comparison, rows, key, header) for key, header in losses.items())
    # There is room for the word of a smaller unit in one header only.
    columns += [first, *(c._replace(header=c.header.partition(" (")[0]) for c in others)]
    for key, header in (("posted", "margin and funds"), ("cost", "cost a year")):
        columns += [rough_amounts(rows, key, header)] * any(row[key] for row in rows)
    word = smaller_unit(comparison)[1]
    footnote = f"All losses here are in {word} of the unit. Margin, funds and cost are not."
    return Grid(columns, footnotes=[footnote] * bool(word))
