"""The tables of `calibrate`, and what they say."""

from collections.abc import Iterator

from fastclear.show.catalogue import Kind, column, estimate
from fastclear.show.declared import Declared
from fastclear.show.document import Document, Table
from fastclear.show.result import Result
from fastclear.wording import counted, days, level, number, quoted, with_error

_VOLATILITY = "standard deviation of the change over the horizon"


class CalibrateResult(Result):
    """What `calibrate` returns."""

    dof: float | None

    regression = Declared(
        "asset class",
        "asset_class",
        # A change in level has the unit of its series, so this is not always a share.
        estimate("volatility", _VOLATILITY, Kind.NUMBER),
        estimate("market_correlation", "correlation with the market's change"),
        estimate("beta", "slope of the change on the market's", Kind.NUMBER),
        estimate("r_squared", "share of the variance that the market explains", Kind.SHARE),
    )
    copula = Declared(
        "fit, if there is one",
        estimate("dof", "degrees of freedom; null where the Gaussian fits best", Kind.NUMBER),
        column("dof_lower", "lower end of the confidence interval", Kind.NUMBER),
        column("dof_upper", "its upper end; null where the Gaussian is not ruled out", Kind.NUMBER),
        column("confidence", "level of the interval"),
    )
    correlations = Declared(
        "pair of classes",
        "asset_class",
        column("other_class", "name of the other class", Kind.NAME),
        estimate("correlation", "of the two classes' changes", Kind.NUMBER),
        estimate("residual_correlation", "the same with the market taken out", Kind.NUMBER),
    )
    classes = Declared(
        "asset class",
        "asset_class",
        column("volatility", _VOLATILITY, Kind.NUMBER),
        "market_correlation",
        column("common_share", "common_fraction of the variance that the market leaves; assumed"),
    )
    class_correlation = Declared("asset class, with a column for each class too", "asset_class")

    def document(self) -> Document:
        span = f", from {self.start} to {self.end}" if self.start else ""
        advice = f"The files for a scenario are in {self.folder}."
        return Document(
            title="What do the prices say?",
            date=self.end or "",
            answer=[" ".join(self._answer()), Table("regression", most=20)],
            details=[Table("correlations", "Correlations", largest="residual_correlation")],
            method=[f"{counted(self.windows, 'window')} that do not overlap{span}."],
            advice=[advice if self.folder else "For files that a scenario reads: --out."],
        )

    def _answer(self) -> Iterator[str]:
        yield (
            f"Over {days(self.horizon_days)}, the market factor {quoted(self.market)} has a "
            f"volatility of {with_error(self.market_volatility, self.market_volatility_se)}."
        )
        if self.dof is not None:
            (fit,) = self.copula.to_pylist()
            upper = f"to {number(fit['dof_upper'], 3)}" if fit["dof_upper"] else "or more"
            yield (
                f"A t copula with {number(self.dof, 3)} degrees of freedom fits best: "
                f"{number(fit['dof_lower'], 3)} {upper}, at {level(fit['confidence'])} confidence."
            )
