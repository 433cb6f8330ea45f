"""What defaulters leave unpaid, and who ends up with it."""

import numpy as np
from matplotlib.figure import Figure

from fastclear.report.charts.changes import comparison_of
from fastclear.report.sections.comparison import NOISE
from fastclear.show import style
from fastclear.show.result import Result
from fastclear.wording import with_error

_BEARERS = {
    "expected_loss": ("borne by members", style.BLUE),
    "ccp_capital": ("borne by CCPs' capital", style.GREEN),
    "uncovered": ("uncovered", style.ORANGE),
    "unknown": ("split has no exact form", style.GREY),
}


def who_bears(result: Result) -> Figure:
    """What defaulters are expected to leave unpaid under each arrangement, split by who bears it.

    Args:
        result: A result of `fc.compare`, `fc.simulate` or `fc.exact`.

    Returns:
        A new figure. Whiskers reach two standard errors each way.

    Examples:
        >>> len(fc.charts.who_bears(fc.exact("dealers")).axes)
        1
    """
    comparison = comparison_of(result)
    rows = [row for row in comparison.totals.values() if row["expected_unpaid"] is not None]
    unpaid = np.array([row["expected_unpaid"] for row in rows])
    if not unpaid.any():
        raise style.NothingToDraw("nothing is known to be left unpaid, so there is no chart.")
    figure = style.new_chart(0.8 + 0.36 * len(rows))
    axes = figure.add_subplot()
    places, ends, key = range(len(rows)), np.zeros(len(rows)), {}
    for column, (name, colour) in _BEARERS.items():
        amounts = np.array([row.get(column) or 0.0 for row in rows])
        if column == "unknown":
            amounts = np.where([row["uncovered"] is None for row in rows], unpaid - ends, 0.0)
        if amounts.any():
            key[name] = axes.barh(places, amounts, 0.6, left=ends, color=colour)[0]
            ends = ends + amounts
    reach = NOISE * np.array([row["expected_unpaid_se"] or 0.0 for row in rows])
    if reach.any():
        axes.errorbar(unpaid, places, xerr=reach, fmt="none", ecolor=style.INK, lw=0.8, capsize=2)
    for place, row in enumerate(rows):
        text = with_error(row["expected_unpaid"], row["expected_unpaid_se"])
        axes.text(unpaid[place] + reach[place], place, f"  {text}", va="center", size=style.FONT)
    axes.set_xlim(0, 1.3 * (unpaid + reach).max())
    style.label_rows(axes, style.fitted([row["arrangement"] for row in rows]))
    style.amount_axis(axes.xaxis)
    style.tidy(axes, style.in_unit(f"Expected to be left unpaid in {comparison.period}", result))
    style.legend(figure, list(key.values()), list(key))
    return style.finished(figure)
