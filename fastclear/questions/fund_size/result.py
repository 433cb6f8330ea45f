"""The tables of `size_fund`."""

import pyarrow as pa

from fastclear.questions.fund_size import view
from fastclear.show.catalogue import Kind, column, estimate
from fastclear.show.declared import Declared
from fastclear.show.document import Document
from fastclear.show.result import Result


def _chance(name: str, meaning: str) -> tuple[pa.Field, ...]:
    upper = column(f"{name}_upper", f"one-sided 95% upper bound of {name}", Kind.SHARE)
    return *estimate(name, meaning, Kind.SHARE, "probability of exhaustion"), upper


class SizeFundResult(Result):
    """What `size_fund` returns."""

    summary: list[str]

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
    )
    curve = Declared(
        "fund tried",
        "arrangement",
        "ccp",
        column("size", "a fund that was tried", heading="fund"),
        _chance("probability", "that it is exhausted"),
    )

    def document(self) -> Document:
        return view.document(self)
