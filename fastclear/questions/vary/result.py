"""The tables of `sweep` and `break_even`."""

from fastclear.questions.vary import view
from fastclear.show.catalogue import Kind, column, estimate
from fastclear.show.declared import Declared
from fastclear.show.document import Document
from fastclear.show.result import Result


class SweepResult(Result):
    """What `sweep` returns. Both tables start with a column for each key."""

    points: int
    keys: list[str]
    held_equal: list[str]

    sweep = Declared("point and row of the method's table, whose columns it has")
    summary = Declared(
        "point and arrangement",
        "arrangement",
        estimate("expected_unpaid"),
        estimate("expected_loss", "the part that members bear", heading="borne by members"),
        estimate("uncovered"),
        estimate("loss_if_survives", "the sum over members of their loss if they survive"),
        column("initial_margin", "margin that all members post"),
        column("default_fund", "all default funds"),
        column("cost", "yearly cost of members' collateral and capital, and CCPs' own capital"),
        estimate("change", "expected_loss, or that method's cost, less the first arrangement's"),
        column("members_gaining", "members whose verdict is gains", Kind.COUNT),
        column("members_losing", "members whose verdict is loses", Kind.COUNT),
        column("members_undecided", "members whose verdict is undecided", Kind.COUNT, "undecided"),
        column("largest_gain", "the largest fall among those that gain, as a share", Kind.SHARE),
        column("largest_loss", "the largest rise among those that lose, as a share", Kind.SHARE),
        estimate(
            "loss_beyond_capital",
            "expected_unpaid less what CCPs' own capital meets: expected_loss + uncovered",
            heading="loss beyond CCPs' capital",
        ),
        column(
            "on_frontier",
            "whether no alternative is surely better in cost or loss_beyond_capital, and no worse "
            "in the other; null where either is unknown",
            Kind.FLAG,
        ),
    )

    def document(self) -> Document:
        return view.of_sweep(self)


class BreakEvenResult(Result):
    """What `break_even` returns. If the key takes whole numbers, so do the columns `value`."""

    summary: str
    value: float | None

    ties = Declared(
        "tie",
        estimate("value", "where the lead changes; if whole, the first value past it", Kind.NUMBER),
        column("lower_before", "the arrangement with less just below value", Kind.TEXT),
        column("lower_after", "the arrangement with less just above value", Kind.TEXT),
        column("level", "the first arrangement's measure at value"),
    )
    curve = Declared(
        "value scanned, and tie",
        column("value", "a value of the parameter", Kind.NUMBER),
        column("first", "the first arrangement's measure"),
        column("second", "the second arrangement's measure"),
        estimate("difference", "second less first", Kind.CHANGE),
    )

    def document(self) -> Document:
        return view.of_break_even(self)
