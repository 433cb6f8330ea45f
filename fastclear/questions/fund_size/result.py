"""The tables of `size_fund`, and what they say, by probability and from a look-back."""

import math
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import pyarrow as pa

from fastclear.questions.day.result import AdequacyResult
from fastclear.show.amounts import Unit
from fastclear.show.assumptions import assumptions
from fastclear.show.catalogue import Kind, column, estimate
from fastclear.show.declared import Declared
from fastclear.show.document import Chart, Document, Section, Table
from fastclear.show.result import Result, unit_of
from fastclear.wording import counted, level, percent, quoted

Row = Mapping[str, Any]

_TITLE = "How large must the default fund be?"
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
    by=_BY_CCP,
    having=["over_margin"],
    largest="over_margin",
)


def _chance(name: str, meaning: str) -> tuple[pa.Field, ...]:
    upper = column(f"{name}_upper", f"one-sided 95% upper bound of {name}", Kind.SHARE)
    return *estimate(name, meaning, Kind.SHARE, "probability of exhaustion"), upper


class SizeFundResult(Result):
    """What `size_fund` returns."""

    summary: list[str]  # by probability

    funds = Declared(
        "CCP",
        "arrangement",
        "ccp",
        estimate("size", "the smallest fund that will do; null if none is found", heading="needed"),
        column("size_setting", "the waterfall's size that minimum contributions lift to size"),
        column("cover_2", "the Cover 2 fund, at its stress_confidence", heading="Cover 2 fund"),
        _chance("cover_2_probability", "that the Cover 2 fund is exhausted"),
        column("present", "the scenario's fund; null without a waterfall", heading="present fund"),
        _chance("present_probability", "that the scenario's fund is exhausted"),
        column(
            "over_margin", "the look-back's largest Cover 2 loss", heading="largest Cover 2 loss"
        ),
        column("as_of", "the first date with that loss", Kind.TEXT, "on"),
        column("with_minimums", "the sum of the contributions from the look-back"),
    )
    curve = Declared(
        "fund tried, by probability",
        "arrangement",
        "ccp",
        column("size", "a fund that was tried", heading="fund"),
        _chance("probability", "that it is exhausted"),
    )
    contributions = Declared(
        "member, from a look-back",
        "arrangement",
        "ccp",
        "member",
        column("default_fund", "its share of size, lifted to any minimum_contribution"),
        column("present", "its contribution on the latest date", heading="today"),
        column("change", "default_fund less present", Kind.CHANGE),
        column(
            "mean_over_margin",
            "its own worst loss over margin, on average",
            heading="mean worst loss",
        ),
        column("share", "that over all members'", Kind.SHARE),
        column("dates", "those of the look-back on which it is a member", Kind.COUNT),
    )
    cover = Declared(
        "date of a look-back",
        "arrangement",
        "ccp",
        *map(AdequacyResult.cover.schema.field, ["as_of", "over_margin", "groups", "shock"]),
    )

    def document(self) -> Document:
        return _by_probability(self) if "curve" in self.tables else _from_lookback(self)


def place(row: Row) -> str:
    return f"{row['ccp']} under {quoted(row['arrangement'])}"


def _by_probability(result: Result) -> Document:
    """The largest fund opens it, followed by any that was not found."""
    rows = result.funds.to_pylist()
    columns = ["ccp", "size", "cover_2", "cover_2_probability"]
    if any(x["present"] is not None and not math.isclose(x["present"], x["cover_2"]) for x in rows):
        columns += ["present", "present_probability"]
    told = list(zip(result.funds["size"].to_pylist(), result.summary, strict=True))
    sized = sorted(each for each in told if each[0] is not None)
    answer = [text for _, text in sized[-1:]] + _of_several(len(sized))
    answer += [text for size, text in told if size is None]
    return Document(
        title=_TITLE,
        answer=[" ".join(answer), Table("funds", columns=columns, by=["arrangement"])],
        sections=_sections(result),
        method=[
            "The answer is no better than the members' chances of default, and their correlations. "
            f"Each fund was tried by importance sampling, on up to {result.paths:,} paths with "
            f"seed {result.seed}. ± is one standard error.",
        ],
        assumptions=assumptions(result.scenario),
        advice=["For every size tried: --report FILE, --out DIR or result.curve."],
    )


def _from_lookback(result: Result) -> Document:
    rows = result.funds.to_pylist()
    largest = max(rows, key=lambda row: row["with_minimums"])
    lifted = ["with_minimums"] if any(row["with_minimums"] > row["size"] for row in rows) else []
    columns = ["ccp", "over_margin", "as_of", "size", *lifted, "present"]
    span = counted(result.date_count, "date")
    span += f" up to {result.last_date}" if result.last_date else ""
    span += f", of the {result.lookback:,} asked for" if result.date_count < result.lookback else ""
    basis = (
        f"That covers the largest Cover 2 loss over margin in {span}, "
        f"{unit_of(result).amount(largest['over_margin'])}, and a buffer of {level(result.buffer)}."
    )
    answer = [_next_fund(largest, unit_of(result)), basis, *_of_several(len(rows))]
    return Document(
        title=_TITLE,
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


def _of_several(funds: int) -> list[str]:
    return [f"It is the largest of {funds:,} funds."] if funds > 1 else []


def _next_fund(row: Row, unit: Unit) -> str:
    """Today's fund includes its minimums, so it is set against the next with its own."""
    text = f"{place(row)} needs a fund of {unit.amount(row['size'])}"
    if row["with_minimums"] > row["size"]:
        text += f", or {unit.amount(row['with_minimums'])} with minimum contributions"
    if row["present"]:
        change = row["with_minimums"] / row["present"] - 1
        way = "less" if change < 0 else "more"
        text += f": {percent(abs(change), 2)} {way} than today's {unit.amount(row['present'])}"
    return f"{text}."


def _sections(result: Result) -> Iterator[Section]:
    from fastclear.questions.fund_size.charts import exhaustion, losses_and_funds

    funds = {place(row): row for row in result.funds.to_pylist()}
    if "curve" in result.tables:
        caption = (
            "Each point is a fund that was tried, and bands reach two standard errors each way. "
            "The level line is the chance asked for."
        )
        chart = Chart(partial(exhaustion, result, funds), caption)
        yield Section("Funds tried", [chart, Table("curve", by=_BY_CCP)])
    else:
        caption = "Each date's Cover 2 loss over margin, against the next fund and today's."
        chart = Chart(partial(losses_and_funds, result, funds), caption)
        yield Section("The fund, and who pays it", [chart, _CONTRIBUTIONS, _DATES])
