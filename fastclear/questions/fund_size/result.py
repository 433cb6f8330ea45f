"""The tables of `size_fund`."""

import pyarrow as pa

from fastclear.questions.day.result import AdequacyResult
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
        return view.by_probability(self) if "curve" in self.tables else view.from_lookback(self)
