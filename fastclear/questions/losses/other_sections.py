"""The parts of a page that other questions answer. Printing does not import them."""

from collections.abc import Iterator

import pyarrow as pa

from fastclear.errors import InputError
from fastclear.questions.cost.cost import cost
from fastclear.questions.day.explain import explain
from fastclear.show.declared import rows_with
from fastclear.show.document import Block, Bullets, Chart, Section, Table
from fastclear.show.result import Result

_WORST_PATHS = 3


def other_sections(result: Result) -> Iterator[Section]:
    """Cost and the worst path, as their own questions answer them."""
    if (scenario := result.scenario) is None:
        return
    yield Section("Margin and cost", list(_embedded(cost(scenario), result)))
    if result.tables.get("worst_paths"):
        try:
            story = list(_embedded(explain(result), result))
        except InputError:
            story = ["This version of fastclear draws other paths, so it cannot replay these."]
        names = ["path", "unpaid", "defaults"]
        if result.sampling == "importance":
            names.append("weight")
        few = [rows_with(result.worst_paths, arrangement=name) for name in scenario.arrangements]
        rows = pa.concat_tables(each.slice(0, _WORST_PATHS) for each in few)
        worst = Table("worst_paths", "Worst paths", names, by=["arrangement"], data=rows)
        yield Section("The worst path", [*story, worst])


def _embedded(other: Result, result: Result) -> Iterator[Block | Chart]:
    """Another result's answer, its charts, and the notes that `result` lacks."""
    document = other.document()
    for block in document.answer:
        if isinstance(block, Table) and block.data is None:
            yield block.of(other.tables[block.name])
        else:
            yield block
    for section in document.sections or ():
        yield from (part for part in section.parts if isinstance(part, Chart))
    yield Bullets([note for note in other.notes if note not in result.notes])
