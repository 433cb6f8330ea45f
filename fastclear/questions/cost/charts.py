"""What each arrangement ties up, and what that costs."""

import numpy as np
from matplotlib.figure import Figure

from fastclear.show import style
from fastclear.show.result import Result, unit_of
from fastclear.wording import label

_RESOURCES = {
    "bilateral_margin": style.SKY,
    "cleared_margin": style.BLUE,
    "default_fund": style.AMBER,
    "capital": style.PINK,
    "skin_in_the_game": style.GREEN,
}


def tied_up_and_cost(result: Result) -> Figure:
    """The totals of a result of `cost`, in two panels."""
    rows = result.totals.to_pylist()
    labels = style.fitted([row["arrangement"] for row in rows])
    figure = style.new_chart(1.0 + 0.36 * len(rows))
    held, paid = figure.subplots(1, 2, sharey=True, width_ratios=(3, 2))

    places = range(len(rows))
    total = np.zeros(len(rows))
    key = {}
    for name, colour in _RESOURCES.items():
        amounts = [row[name] for row in rows]
        bars = held.barh(places, amounts, 0.6, left=total, color=colour)
        if any(amounts):
            key[label(name)] = bars[0]
        total = total + amounts
    yearly = np.array([row["cost"] for row in rows])
    paid.barh(places, yearly, 0.6, color=style.GREY)

    for axes, ends, title in ((held, total, "Tied up"), (paid, yearly, "Cost a year")):
        for place, end in enumerate(ends):
            text, _ = unit_of(result).cell(end, None, signed=False)
            axes.text(end, place, f" {text}", va="center", fontsize=style.FONT)
        axes.set_xlim(0, 1.3 * ends.max() or 1)
        style.label_rows(axes, labels)
        style.amount_axis(axes.xaxis, 4)
        style.tidy(axes, style.in_unit(title, result), room=28)
    if key:
        style.legend(figure, list(key.values()), list(key))
    return style.finished(figure)
