"""What a result says, before it is laid out for a terminal, a notebook or a page."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, NamedTuple, Self

import pyarrow as pa

from fastclear.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class NothingToDraw(InputError):
    """The result lacks what a chart needs. A page leaves that chart out."""


@dataclass(frozen=True)
class Table:
    """The rows and columns of a result's table that a reader needs.

    An estimate is shown with its `_se`, and a probability that no path reached by its `_upper`
    bound. Absent and empty columns are left out, and so is a table with nothing to show.

    Args:
        name: The result's table. With `data`, where the whole of it is to be found, if anywhere.
        heading: Stands above it.
        columns: Names, or pairs of a name and a heading. By default, all.
        by: Columns whose values head runs of rows, unless all rows are of one run.
        having: Only the rows that have something other than zero in one of these columns.
        largest: Each run is in falling order of this column's size.
        most: The rows of each run on a screen. A page has more, and folds away the rest.
        unless_zero: Columns to leave out where they hold only zeros.
        keys: How many columns say whose row it is. By default, the leading names.
        footnotes: Small print.
        data: Takes the place of the result's table.
    """

    name: str
    heading: str = ""
    columns: Sequence[str | tuple[str, str]] = ()
    by: Sequence[str] = ()
    having: Sequence[str] = ()
    largest: str = ""
    most: int = 10
    unless_zero: Sequence[str] = ()
    keys: int | None = None
    footnotes: Sequence[str] = ()
    data: pa.Table | None = None

    def of(self, data: pa.Table, *footnotes: str) -> Self:
        """The same view of other rows."""
        return replace(self, data=data, footnotes=[*self.footnotes, *footnotes])


class Bullets(NamedTuple):
    items: Sequence[str]


class Alert(NamedTuple):
    """A paragraph that must not be missed."""

    text: str


class Chart(NamedTuple):
    draw: Callable[[], "Figure"]
    caption: str


# A string is a paragraph. All text is plain.
Block = str | Alert | Bullets | Table


class Section(NamedTuple):
    """A part of a page. One with nothing to show is left out."""

    heading: str
    parts: Sequence[Block | Chart]


@dataclass(frozen=True)
class Document:
    """A question's view gives the first fields, and its result fills in those that it leaves.

    Args:
        title: The question, as a heading.
        answer: Two or three sentences and one small table, which open every form.
        details: What follows on a screen, and on a page that has no `sections`.
        sections: What follows on a page, starting with the chart that shows the answer. Let a
            generator give them and import the charts, so that printing pays for neither.
        method: How the figures were made. It comes last.
        assumptions: What went in, so that a forwarded page stands alone. A generator too.
        advice: On flags and attributes. Whoever is sent a page has no use for it.
        date: Of the data. By default, the scenario's.
        subject: By default, the scenario's title.
        description: The scenario's.
        unit: Of amounts: the scenario's.
        notes: By default, the result's.
        tables: Those that `Table.name` refers to: the result's.
    """

    title: str
    answer: Sequence[Block]
    details: Sequence[Block] = ()
    sections: Iterable[Section] | None = None
    method: Sequence[str] = ()
    assumptions: Iterable[Block] = ()
    advice: Sequence[str] = ()
    date: str = ""
    subject: str = ""
    description: str = ""
    unit: str = ""
    notes: Sequence[str] | None = None
    tables: Mapping[str, pa.Table] = field(default_factory=dict)

    @property
    def heading(self) -> str:
        """The subject, or the question where there is none."""
        return self.subject or self.title

    @property
    def subheading(self) -> str:
        """The question and the data's date, as far as the heading does not say them."""
        parts = [self.title] if self.subject else []
        if self.date:
            parts.append(f"Data as of {self.date}")
        return " ".join(part if part.endswith("?") else f"{part}." for part in parts)


def in_batches(
    draw: Callable[..., "Figure"], caption: str, sizes: Mapping[str, int], most: int
) -> list[Chart]:
    """`draw(arrangements=...)` for runs of arrangements whose `sizes` sum to at most `most`."""
    batches: list[list[str]] = []
    for name, size in sizes.items():
        if not batches or sum(sizes[other] for other in batches[-1]) + size > most:
            batches.append([])
        batches[-1].append(name)
    return [Chart(partial(draw, arrangements=batch), caption) for batch in batches]
