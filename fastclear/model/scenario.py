"""A market, its dependence and the arrangements to compare: everything that a run needs."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from fastclear.errors import InputError
from fastclear.model import limits
from fastclear.model.arrangement import CCP, Arrangement, entries, listed, peek
from fastclear.model.cost_rates import CostRates
from fastclear.model.dependence import CORRELATIONS, Dependence, correlation_matrix
from fastclear.model.market import Market, MarketError
from fastclear.model.roster import Roster, repeats
from fastclear.model.routing import route
from fastclear.model.spec import Draft, KeyedError, Name, Positive, Spec, Text
from fastclear.tables.matrix import labelled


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
    unit: Text = ""

    def _compared(self) -> list[Any]:
        return [*super()._compared(), list(self.arrangements)]

    @classmethod
    def _prepare(cls, draft: Draft) -> None:
        fields = draft.fields
        spanned = _has_horizon(fields.get("market"))
        rosters = _make_market(draft)
        dependence = draft.build("dependence", Dependence)
        if dependence is not None and "classes" in rosters:
            _check_matrices(draft, dependence, list(filter(None, rosters["classes"].names)))
        if isinstance(market := fields.get("market"), Market):
            matrices = dependence._rows.values() if dependence else ()
            fields["market"] = market._noting(text for rows in matrices for text in rows.notices)
            if fields.get("contagion") is not None and not market.members["capital"].drop_null():
                text = "needs the members' capital. Add the column capital to members."
                draft.problems.append(("contagion", text))
        if isinstance(given := fields.get("arrangements"), Mapping):
            names, fields["arrangements"] = list(given), dict(given)
            for n, _ in repeats(names):
                draft.problems.append(("arrangements", f"two are named {names[n]!r}. Rename one."))
            for name in names:
                draft.problems += _unknown_names(f"arrangements.{name}", given[name], rosters)
                if not spanned:
                    draft.problems += _periods(f"arrangements.{name}", given[name])
                with suppress(InputError):  # Validation will find the same problems, and list them.
                    fields["arrangements"][name] = _respelt(given[name], rosters)

    @model_validator(mode="after")
    def _links_are_used(self) -> Self:
        if problems := list(self._idle_links()):
            raise KeyedError(*problems)
        return self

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


def _has_horizon(market: Any) -> bool:
    if isinstance(market, Market):
        return "horizon_days" in market.model_fields_set
    return not isinstance(market, Mapping) or peek(market, "horizon_days") is not None


def _make_market(draft: Draft) -> Mapping[str, Roster]:
    """Make the market now, and return as many of its names as can be known."""
    market = draft.fields.get("market")
    rosters: Mapping[str, Roster] = {}
    if isinstance(market, Mapping):
        given, market, draft.fields["market"] = market, None, None
        with draft.checking("market"):
            try:
                market = draft.fields["market"] = Market.from_keys(given)
            except MarketError as error:
                rosters = error.rosters
                raise
    return market._rosters if isinstance(market, Market) else rosters


def _check_matrices(draft: Draft, dependence: Dependence, classes: list[str]) -> None:
    """A bare matrix gets its labels here, where the classes are first known."""
    for key in CORRELATIONS:
        with draft.checking(f"dependence.{key}"):
            matrix = correlation_matrix(given := getattr(dependence, key), classes)
            if isinstance(given, tuple) and not any(repeats(classes)):
                dependence = dependence.replace(**{key: labelled(matrix, classes)})
    draft.fields["dependence"] = dependence


def _unknown_names(
    key: str, arrangement: Any, rosters: Mapping[str, Roster]
) -> Iterator[tuple[str, str]]:
    for c, ccp in enumerate(entries(peek(arrangement, "ccps"))):
        for field, roster in rosters.items():
            for name in listed(peek(ccp, field)) or ():
                if name not in roster:
                    yield f"{key}.ccps[{c}].{field}", roster.unknown(name)


def _periods(key: str, arrangement: Any) -> Iterator[tuple[str, str]]:
    """Close-out periods in a market that does not say what its horizon is."""
    holders = {key: arrangement}
    for field in ("ccps", "links"):
        listing = enumerate(entries(peek(arrangement, field)))
        holders |= {f"{key}.{field}[{n}]": holder for n, holder in listing}
    for place, holder in holders.items():
        if peek(peek(holder, "margin"), "period_days") is not None:
            text = "needs the days that the volatilities span. Add market.horizon_days."
            yield f"{place}.margin.period_days", text


def _respelt(given: Any, rosters: Mapping[str, Roster]) -> Any:
    """The arrangement, with every name spelt as in the market's tables."""
    arrangement = Arrangement.from_keys(given) if isinstance(given, Mapping) else given
    if not isinstance(arrangement, Arrangement):
        return given

    def respell(ccp: CCP) -> CCP:
        changes: dict[str, Any] = {}
        for field, roster in rosters.items():
            names = getattr(ccp, field) or {}
            if (spelt := list(map(roster.spelling, names))) != list(names):
                shares = field == "classes"
                changes[field] = dict(zip(spelt, names.values(), strict=True)) if shares else spelt
        return ccp.replace(**changes) if changes else ccp

    ccps = tuple(map(respell, arrangement.ccps))
    return arrangement if ccps == arrangement.ccps else arrangement.replace(ccps=ccps)
