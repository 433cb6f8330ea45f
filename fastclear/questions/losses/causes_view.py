"""Who causes the losses: the ranking on the page of `compare`, and its chart."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import cycle

import numpy as np
import pyarrow as pa
from matplotlib.figure import Figure

from fastclear.questions.losses.changes import Row
from fastclear.questions.losses.columns import CAUSES
from fastclear.show import style
from fastclear.show.assumptions import period
from fastclear.show.catalogue import Kind, estimate
from fastclear.show.declared import grouped
from fastclear.show.document import Bullets, Section, Table, in_batches
from fastclear.show.result import Result, unit_of
from fastclear.wording import joined, level, percent, quoted

_GROUPS_NAMED = 3
_GROUPS_DRAWN = 10
_SIDE_BY_SIDE = 4
_RANKING = pa.schema([*CAUSES.schema, *estimate("share", "of the sum", Kind.SHARE)])


def section(result: Result) -> Section:
    key = _measure(result)
    causes = _ranked(result)
    whose = "group" if style.scenario_of(result).market.group_by else "member"
    caption = (
        f"The {whose}s whose own default leaves most unpaid, whoever bears it. Whiskers reach two "
        "standard errors each way: where they overlap, the order is not sure."
    )
    charts = in_batches(
        partial(who_causes, result), caption, dict.fromkeys(causes, 1), _SIDE_BY_SIDE
    )
    shown = []
    for rows in causes.values():
        whole = sum(row[key] for row in rows)
        for row in rows:
            shown.append(row | {"share": row[key] / whole, "share_se": _error(row, key) / whole})
    footnotes = []
    summed = "total"
    if key == "tail_contribution":
        summed = "tail"
        footnotes.append(
            f"A tail contribution is what the {whose} leaves unpaid, averaged over {_tail(result)} "
            "by the arrangement's total. Together they make that total's expected shortfall. Where "
            "any loss is rarer than that, the average includes outcomes with none. The error "
            "given for a total is the most that it can be."
        )
    if style.scenario_of(result).contagion is not None:
        footnotes.append("A knock-on default counts against the one that fails, not its debtor.")
    ranking = Table(
        "causes",
        f"Left unpaid in {period(result.scenario)}, by {whose}",
        [("group", whose), "expected_unpaid", "tail_contribution", ("share", f"share of {summed}")],
        by=["arrangement"],
        largest=key,
        footnotes=footnotes,
        data=pa.Table.from_pylist(shown, _RANKING),
    )
    return Section("Who causes the losses", [Bullets(list(_leaders(result))), *charts, ranking])


def _measure(result: Result) -> str:
    """The column to rank by."""
    return (
        "expected_unpaid" if result.causes["tail_contribution"].null_count else "tail_contribution"
    )


def _error(row: Row, key: str) -> float:
    return float(row[f"{key}_se"] or 0)


def _tail(result: Result) -> str:
    return f"the worst {level(round(1 - result.tail_confidence, 12))} of outcomes"


def _ranked(result: Result) -> dict[str, list[Row]]:
    """The rows of each arrangement that leaves something unpaid, the largest first."""
    key = _measure(result)
    causes = grouped(result.causes.to_pylist())
    return {
        name: sorted(rows, key=lambda row: -row[key])
        for name, rows in causes.items()
        if any(row[key] for row in rows)
    }


def _leaders(result: Result) -> Iterator[str]:
    key = _measure(result)
    for name, rows in _ranked(result).items():
        whole = sum(row[key] for row in rows)
        amount = unit_of(result).amount(whole, sum(_error(row, key) for row in rows))
        what = f"{amount} is expected to be left unpaid"
        if key == "tail_contribution":
            what = f"{_tail(result)} leave {amount} unpaid on average"
        leaders = [row for row in rows[:_GROUPS_NAMED] if row[key]]
        share = percent(sum(row[key] for row in leaders) / whole, 2)
        names = joined([row["group"] for row in leaders])
        yield (
            f"Under {quoted(name)}, {what}. About {share} of that comes from {len(leaders)} of the "
            f"{len(rows):,}: {names}."
        )


def who_causes(result: Result, *, arrangements: Sequence[str] | None = None) -> Figure:
    """The ten groups that add most to the tail of what is left unpaid, under any arrangement.

    Args:
        result: A result of `fc.compare`. If it has no tails, the chart is of expected amounts.
        arrangements: Those to draw. By default, all that leave something unpaid.

    Returns:
        A new figure. Whiskers reach two standard errors each way.

    Examples:
        >>> len(fc.charts.who_causes(fc.compare("banks", networks=1)).axes)
        1
    """
    if result.kind != "compare" or not (causes := _ranked(result)):
        raise style.NothingToDraw("this chart needs a result of fc.compare with some losses.")
    if style.scenario_of(result).own_member:
        raise style.NothingToDraw("the other members of this scenario are made up.")
    key = _measure(result)
    names = style.chosen(arrangements, list(causes))
    by_group = grouped((row for name in names for row in causes[name]), "group")
    largest = {group: max(row[key] for row in rows) for group, rows in by_group.items()}
    groups = sorted(filter(largest.get, largest), key=lambda group: -largest[group])[:_GROUPS_DRAWN]
    labels = style.fitted(groups)
    row_height = max(style.row_height(labels), 0.11 * len(names) + 0.08)
    figure = style.new_chart(1.1 + row_height * len(groups))
    axes = figure.add_subplot()
    height = 0.8 / len(names)
    bars = []
    for n, colour in zip(range(len(names)), cycle(style.PALETTE), strict=False):
        rows = [by_group[group][n] for group in groups]
        places = np.arange(len(groups)) + (n + 0.5) * height - 0.4
        reach = [2 * _error(row, key) for row in rows]
        amounts = [row[key] for row in rows]
        whiskers = {"ecolor": style.INK, "lw": 0.7}
        bars.append(axes.barh(places, amounts, height, color=colour, xerr=reach, error_kw=whiskers))
    axes.set_xlim(left=0)
    style.label_rows(axes, labels)
    style.amount_axis(axes.xaxis)
    title = "Expected to be left unpaid"
    if key == "tail_contribution":
        title = f"Left unpaid on average in {_tail(result)}"
    style.tidy(axes, style.in_unit(f"{title}, over {period(result.scenario)}", result))
    style.legend(figure, [each[0] for each in bars], names)
    return style.finished(figure)
