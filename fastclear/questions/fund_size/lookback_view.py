"""How a fund from the look-back is shown."""

from collections.abc import Iterator
from functools import partial

from fastclear.questions.fund_size.view import TITLE, Row, place
from fastclear.show.amounts import Unit
from fastclear.show.assumptions import assumptions
from fastclear.show.document import Chart, Document, Section, Table
from fastclear.show.result import Result, unit_of
from fastclear.wording import counted, level, percent

_BY_CCP = ["arrangement", "ccp"]
_CONTRIBUTIONS = Table(
    "contributions",
    "Contributions",
    ["member", ("default_fund", "next"), "present", "change", "mean_over_margin", "share"],
    by=_BY_CCP,
    largest="default_fund",
)
_DATES = Table(
    "cover",
    "The dates with the largest losses",
    ["as_of", "over_margin", "groups", "shock"],
    by=_BY_CCP,
    having=["over_margin"],
    largest="over_margin",
    most=5,
)


def document(result: Result) -> Document:
    rows = result.funds.to_pylist()
    unit = unit_of(result)
    largest = max(rows, key=lambda row: row["with_minimums"])
    columns: list[str | tuple[str, str]] = [
        "ccp",
        "over_margin",
        ("as_of", "on"),
        "size",
        "present",
    ]
    if any(map(_is_lifted, rows)):
        columns.insert(-1, "with_minimums")
    answer = [_fund(largest, unit), _basis(result, largest, unit)]
    if len(rows) > 1:
        answer.append(f"That is the largest of {len(rows):,} funds.")
    if result.date_count < result.lookback:
        answer.append(f"The look-back is shorter than the {result.lookback:,} dates asked for.")
    return Document(
        title=TITLE,
        date=result.last_date or "",
        answer=[" ".join(answer), Table("funds", columns=columns, by=["arrangement"])],
        details=[_CONTRIBUTIONS],
        sections=_sections(result),
        method=[
            "Cover 2 is the largest loss over margin of two groups on one shock, of "
            f"{result.shock_count:,} on the latest date. The fund is shared in proportion to each "
            "member's own worst loss over margin, averaged over the dates. Nothing is sampled."
        ],
        assumptions=assumptions(result.scenario, defaults=False),
        advice=["For every contribution and date: --report FILE, --out DIR or --json."],
    )


def _is_lifted(row: Row) -> bool:
    return bool(row["with_minimums"] > row["size"])


def _fund(row: Row, unit: Unit) -> str:
    """Today's fund includes its minimums, so it is set against the next with its own."""
    needed = f"a fund of {unit.amount(row['size'])}" if row["size"] else "no fund"
    text = f"{place(row)} needs {needed}"
    if _is_lifted(row):
        text += f", or {unit.amount(row['with_minimums'])} with minimum contributions"
    if not row["present"]:
        return f"{text}."
    present = unit.amount(row["present"])
    change = row["with_minimums"] / row["present"] - 1
    if unit.amount(row["with_minimums"]) == present or not row["with_minimums"]:
        return f"{text}, and has {present} today."
    way = "more" if change > 0 else "less"
    return f"{text}: {percent(abs(change), 2)} {way} than today's {present}."


def _basis(result: Result, row: Row, unit: Unit) -> str:
    span = (
        f"the {counted(result.date_count, 'date')} from {result.first_date} to {result.last_date}"
    )
    if result.date_count == 1:
        span = f"the one book of {result.last_date}" if result.last_date else "the one undated book"
    if not row["size"]:
        return f"No shock takes any member's loss over its margin in {span}."
    buffer = f", plus a buffer of {level(result.buffer)}" if result.buffer else ""
    loss = unit.amount(row["over_margin"])
    return f"It covers the largest Cover 2 loss over margin in {span}, {loss}{buffer}."


def _sections(result: Result) -> Iterator[Section]:
    from fastclear.questions.fund_size.charts import losses_and_funds

    caption = "Each date's Cover 2 loss over margin, against the next fund and today's."
    names = list(map(place, result.funds.to_pylist()))
    chart = Chart(partial(losses_and_funds, result, names), caption)
    yield Section("The fund, and who pays it", [chart, _CONTRIBUTIONS, _DATES])
