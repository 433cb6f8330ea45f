"""A market, its dependence and the arrangements to compare: everything that a run needs."""

from collections.abc import Iterator
from typing import Annotated, Self

from pydantic import Field, model_validator

from fastclear.errors import InputError, suggestion
from fastclear.model import limits
from fastclear.model.arrangement import Arrangement
from fastclear.model.cost_rates import CostRates
from fastclear.model.dependence import Dependence, correlation_matrix
from fastclear.model.market import Market
from fastclear.model.routing import route
from fastclear.model.spec import KeyedError, Name, Positive, Spec


class Contagion(Spec):
    """A survivor defaults in turn when its losses exceed `capital_share` of its capital."""

    capital_share: Positive = 1.0


class Scenario(Spec):
    """One market under several arrangements. The first is the baseline of every comparison."""

    market: Market
    arrangements: Annotated[
        dict[Name, Arrangement], Field(min_length=1, max_length=limits.ARRANGEMENTS)
    ]
    dependence: Dependence = Field(default_factory=Dependence)
    contagion: Contagion | None = None
    cost: CostRates = Field(default_factory=CostRates)
    unit: str = ""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        problems = [*self._matrix_problems(), *self._arrangement_problems()]
        if problems := problems or list(self._idle_links()):
            raise KeyedError(*problems)
        return self

    def _matrix_problems(self) -> Iterator[tuple[str, str]]:
        for key in ("class_correlation", "pair_correlation"):
            try:
                correlation_matrix(getattr(self.dependence, key), self.market.class_names)
            except InputError as error:
                yield from ((f"dependence.{key}", problem) for problem in error.problems)

    def _arrangement_problems(self) -> Iterator[tuple[str, str]]:
        market = self.market
        known = {
            "classes": ("asset class", dict.fromkeys(market.class_names)),
            "members": ("member", dict.fromkeys(market.member_names)),
            "region": ("region", dict.fromkeys(market.members["region"].drop_null().to_pylist())),
        }
        for name, arrangement in self.arrangements.items():
            for c, ccp in enumerate(arrangement.ccps):
                for key, (noun, names) in known.items():
                    for given in getattr(ccp, key) or ():
                        if given not in names:
                            text = f"unknown {noun} {given!r}. {suggestion(given, names)}"
                            yield f"arrangements.{name}.ccps[{c}].{key}", text
            for key, margin in arrangement.margins():
                if margin.period_days and "horizon_days" not in market.model_fields_set:
                    text = "needs the days that the volatilities span. Add market.horizon_days."
                    yield f"arrangements.{name}.{key}.period_days", text

    def _idle_links(self) -> Iterator[tuple[str, str]]:
        for name, arrangement in self.arrangements.items():
            flows = route(arrangement, self.market).links if arrangement.links else []
            classes = {ccp.name: ccp.classes for ccp in arrangement.ccps}
            for n, (link, flow) in enumerate(zip(arrangement.links, flows, strict=True)):
                near, far = (classes[ccp] for ccp in link.between)
                common = [min(near[k], far[k]) for k in near if k in far]
                # A share set to zero is deliberate: it is one end of a sweep.
                if len(flow.position) or (common and not any(common)):
                    continue
                reason = (
                    "no position between their members is left uncleared. Check their members"
                    if common
                    else "they clear no class in common. Give them one"
                )
                one, other = link.between
                text = f"no trade could use the link between {one!r} and {other!r}: {reason}"
                yield f"arrangements.{name}.links[{n}]", f"{text}, or remove the link."
