"""What each arrangement ties up, and what that costs."""

import numpy as np
from matplotlib.figure import Figure

from fastclear.questions.cost.cost import cost
from fastclear.report.sections.comparison import rows_of
from fastclear.show import style
from fastclear.show.result import Result
from fastclear.wording import label, number

_RESOURCES = {
    "bilateral_margin": style.SKY,
    "cleared_margin": style.BLUE,
    "default_fund": style.AMBER,
    "capital": style.PINK,
}


def margin_and_cost(result: Result) -> Figure:
    """All members' margin, fund contributions and capital by arrangement, and their yearly cost.

    The figures are those of `fc.cost` on the result's scenario.

    Args:
        result: Any result that has a scenario.

    Returns:
        A new figure, with a panel for what is tied up and one for its cost.

    Examples:
        >>> len(fc.charts.margin_and_cost(fc.cost("banks")).axes)
        2
    """
    costs = result if result.kind == "cost" else cost(style.scenario_of(result))
    rows = rows_of(costs, "totals")
    labels = style.fitted([row["arrangement"] for row in rows])
    figure = style.new_chart(1.0 + 0.36 * len(rows))
    held, paid = figure.subplots(1, 2, sharey=True, width_ratios=(3, 2))

    places, total, handles = range(len(rows)), np.zeros(len(rows)), []
    for name, colour in _RESOURCES.items():
        amounts = [row[name] for row in rows]
        handles.append(held.barh(places, amounts, 0.6, left=total, color=colour)[0])
        total = total + amounts
    yearly = np.array([row["cost"] for row in rows])
    paid.barh(places, yearly, 0.6, color=style.GREY)

    for axes, ends, title in ((held, total, "Tied up"), (paid, yearly, "Cost a year")):
        for place, end in enumerate(ends):
            axes.text(end, place, f" {number(end, 3)}", va="center", fontsize=style.FONT)
        axes.set_xlim(0, 1.3 * ends.max() or 1)
        style.label_rows(axes, labels)
        style.amount_axis(axes.xaxis, 4)
        style.tidy(axes, style.in_unit(title, result), room=28)
    style.legend(figure, handles, [label(name) for name in _RESOURCES])
    return style.finished(figure)
