"""How a result of `size_fund` is shown."""

import math
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

from fastclear.model.scenario import Scenario
from fastclear.questions.losses.verdicts import SURE
from fastclear.show.amounts import Unit, chance, odds
from fastclear.show.assumptions import assumptions, period
from fastclear.show.document import Chart, Document, Section, Table
from fastclear.show.result import Result, unit_of
from fastclear.wording import counted, level, quoted

Row = Mapping[str, Any]

TITLE = "How large must the default fund be?"
_DECIDES = "The answer is no better than the members' chances of default, and their correlations."
# Below this, odds are easier to read than a percentage.
_RARE = 1e-4


def place(row: Row) -> str:
    return f"{row['ccp']} under {quoted(row['arrangement'])}"


def goal(scenario: Scenario | None, probability: float) -> str:
    is_round = math.isclose(float(f"{1 / probability:.2g}"), 1 / probability)
    most = odds(probability) if is_round else level(probability)
    return f"to keep the probability of exhaustion in {period(scenario)} to {most}"


def sentence(row: Row, wanted: str, unit: Unit, why_no_size: str) -> str:
    """The answer for one row of `funds`."""
    if row["size"] is None:
        text = f"No fund was found for {place(row)} {wanted}. {why_no_size}"
    elif row["size_setting"]:
        size = unit.amount(row["size"], row["size_se"])
        text = f"{place(row)} needs a fund of {size} {wanted}."
    elif row["size"]:
        least = unit.amount(row["size"])
        text = f"{place(row)} needs no fund beyond its minimum contributions of {least} {wanted}."
    else:
        text = f"{place(row)} needs no fund {wanted}."
    funds = {"cover_2": "A Cover 2", "present": "Its present"}
    if not _has_other_fund(row):
        funds = {"cover_2": "A Cover 2" if row["present"] is None else "Its present, Cover 2"}
    for name, words in funds.items():
        value, error, upper = (row[f"{name}_probability{end}"] for end in ("", "_se", "_upper"))
        shown = odds(value) if 0 < (value or 0) < _RARE else chance(value, error)
        if upper and not value:
            shown = f"under {chance(upper)}"
        text += f" {words} fund of {unit.amount(row[name])} is exhausted with probability {shown}."
    return text


def document(result: Result) -> Document:
    rows = result.funds.to_pylist()
    columns = ["ccp", "size", "cover_2", "cover_2_probability"]
    if any(map(_has_other_fund, rows)):
        columns += ["present", "present_probability"]
    answer = result.summary if len(rows) == 1 else _overview(result, rows)
    return Document(
        title=TITLE,
        answer=[" ".join(answer), Table("funds", columns=columns, by=["arrangement"])],
        sections=_sections(result),
        method=[
            _DECIDES,
            f"Each fund was tried by importance sampling, on up to {result.paths:,} paths with "
            f"seed {result.seed}. ± is one standard error.",
        ],
        assumptions=assumptions(result.scenario),
        advice=["For every size tried: --report FILE, --out DIR or result.curve."],
    )


def _has_other_fund(row: Row) -> bool:
    return row["present"] is not None and not math.isclose(row["present"], row["cover_2"])


def _overview(result: Result, rows: list[Row]) -> Iterator[str]:
    """The answer for several CCPs. Only those with no size get sentences of their own."""
    if sized := [row for row in rows if row["size"] is not None]:
        largest = max(sized, key=lambda row: row["size"])
        amount = unit_of(result).amount(largest["size"], largest["size_se"])
        short = sum(row["cover_2"] < row["size"] - SURE * row["size_se"] for row in sized)
        yield (
            f"The largest fund needed {goal(result.scenario, result.probability)} is {amount}, at "
            f"{place(largest)}. Cover 2 falls clearly short at {short or 'none'} of "
            f"{counted(len(sized), 'CCP')}."
        )
    yield from (text for text, row in zip(result.summary, rows, strict=True) if row["size"] is None)


def _sections(result: Result) -> Iterator[Section]:
    from fastclear.questions.fund_size.charts import exhaustion

    caption = "Each point is a fund that was tried. The dashed line is the probability asked for."
    chart = Chart(partial(exhaustion, result, list(map(place, result.funds.to_pylist()))), caption)
    yield Section("Funds tried", [chart, Table("curve", by=["arrangement", "ccp"])])
