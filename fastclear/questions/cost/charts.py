"""What each arrangement ties up, and what that costs."""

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
    totals = result.totals.to_pydict()
    labels = style.fitted(totals["arrangement"])
    figure = style.new_chart(1.0 + 0.36 * len(labels))
    held, paid = figure.subplots(1, 2, sharey=True, width_ratios=(3, 2))
    parts = {label(name): (colour, totals[name]) for name, colour in _RESOURCES.items()}
    key = style.stacked_bars(held, labels, parts, unit_of(result))
    style.stacked_bars(paid, labels, {"cost": (style.GREY, totals["cost"])}, unit_of(result))
    for axes, title in ((held, "Tied up"), (paid, "Cost a year")):
        axes.set_xlim(0, 1.25 * axes.get_xlim()[1])
        style.amount_axis(axes.xaxis, 4)
        style.tidy(axes, style.in_unit(title, result), room=28)
    return style.finished(figure, key)
