"""How far one member's expected loss moves with each assumption."""

from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

from fastclear.show import style
from fastclear.show.result import Result
from fastclear.wording import setting


def loss_by_assumption(result: Result, arrangement: str, key: str) -> Figure:
    """The column `key` of `sensitivity`, on a log scale, as bars out from its value as given."""
    rows = [row for row in result.sensitivity.to_pylist() if row["arrangement"] == arrangement]
    if not rows or not rows[0][key] > 0:
        raise style.NothingToDraw("the member has no expected loss here, so nothing moves.")
    given, rows = rows[0][key], [row for row in rows[1:] if row[key] > 0]
    labels = style.fitted([f"{row['assumption']}: {row['setting']}" for row in rows], 50)
    figure = style.new_chart(1.0 + style.row_height(labels) * len(rows))
    axes = figure.subplots()
    for place, row in enumerate(rows):
        colour = style.ORANGE if row[key] > given else style.BLUE
        axes.plot([given, row[key]], [place, place], color=colour, lw=7, solid_capstyle="butt")
        axes.errorbar(row[key], place, xerr=row[f"{key}_se"], color=style.INK, lw=0.8)
    axes.axvline(given, color=style.INK, lw=0.8)
    axes.set_xscale("log")
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: setting(value)))
    low, high = axes.get_xlim()
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 200 * low else (1,)))
    axes.xaxis.set_minor_locator(NullLocator())
    style.label_rows(axes, labels)
    period = " a year" * (key == "yearly_loss")
    whose = f": {arrangement}" * (len(result.member_summary) > 1)
    style.tidy(axes, style.in_unit(f"Expected loss{period}{whose}", result), room=50)
    return style.finished(figure)
