"""The tables of the study of clearing's cost."""

from fastclear.show.catalogue import Kind, column, estimate
from fastclear.show.declared import Declared
from fastclear.studies.kit import StudyResult

_LEVELS = (
    column("margin_confidence", "level of initial margin", Kind.SHARE),
    column("stress_confidence", "level that sizes the Cover 2 fund", Kind.SHARE),
)
_RATIOS = (
    *_LEVELS,
    column("concentration", "the two largest members' share of risk"),
    column("period_ratio", "bilateral margin period over the cleared one", Kind.NUMBER),
    column("cost_of_collateral", "yearly rate", Kind.SHARE),
    column("cost_of_capital", "yearly rate", Kind.SHARE),
    column("conditional_confidence"),
    column("margin_to_fund"),
    column("break_even_ratio", "r2: clearing is cheaper when r1 is below it"),
    column("printed", "r2 as the paper prints it", Kind.NUMBER),
)
_NETTING = column("netting", "bilateral netting across classes", Kind.NAME)
_MARKETS = column("markets", "synthetic markets in which some proposal was accepted", Kind.COUNT)


class ClearingCostResult(StudyResult):
    """What `run` returns."""

    table_7 = Declared("row of the paper's table", _RATIOS)
    table_8 = Declared("row of the paper's table", _RATIOS)
    table_10 = Declared("column of the paper's table", _RATIOS)
    table_11 = Declared("column of the paper's table", _RATIOS)
    table_12 = Declared("column of the paper's table", _RATIOS)
    remark_2 = Declared(
        "case of the remark",
        _LEVELS,
        column("floor_concentration", "from which the fund's capital is at its floor", Kind.SHARE),
        column("most_members", "equal members at which it still is", Kind.COUNT),
    )
    table_5_stand_in = Declared(
        "variant and netting",
        column("variant", "of the calibration", Kind.NAME),
        _NETTING,
        column("printed_low", "lowest of the paper's three banks", Kind.NUMBER),
        column("printed_high", "highest of them", Kind.NUMBER),
        estimate("stand_in", "median r1 over the synthetic markets", Kind.NUMBER),
        column("stand_in_low", "5th percentile over them", Kind.NUMBER),
        column("stand_in_high", "95th percentile", Kind.NUMBER),
        _MARKETS,
    )
    recovery = Declared(
        "netting and kind of market",
        _NETTING,
        column("book", "plain, or hedged: 90% of each pair's net move is removed", Kind.NAME),
        column("counterparty_correlation", "within a class, across counterparties", Kind.NUMBER),
        estimate("true", "median r1 from the true covariance", Kind.NUMBER),
        estimate("from_class_values", "median r1 from each class's hidden values", Kind.NUMBER),
        estimate("calibrated", "median r1 from the constrained calibration", Kind.NUMBER),
        _MARKETS,
    )
