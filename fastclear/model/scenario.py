"""A market, its dependence and the arrangements to compare: everything that a run needs."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from typing import Annotated, Any, Self

from pydantic import Field, PrivateAttr, model_validator

from fastclear.errors import InputError
from fastclear.model import limits
from fastclear.model.agreement import book_problems, history_problems
from fastclear.model.arrangement import CCP, Arrangement, entries, listed, peek
from fastclear.model.classes import implied_classes
from fastclear.model.cost_rates import CostRates
from fastclear.model.dependence import CORRELATIONS, Dependence, correlation_matrix
from fastclear.model.history import History, class_table
from fastclear.model.history_doubts import fitted
from fastclear.model.market import NO_POSITIONS, Market, MarketError, move_days
from fastclear.model.plausible import SCALED, scenario_doubts
from fastclear.model.roster import Roster, repeats
from fastclear.model.routing import route
from fastclear.model.spec import Draft, KeyedError, Name, Positive, Spec, Text
from fastclear.notes import Doubt, Note, settle
from fastclear.tables.matrix import labelled
from fastclear.tables.names import word_key

# These change no figure: two scenarios that differ in nothing else are equal.
LABELS = ("title", "description", "own_member", "accept")


class Trusted(tuple[str, ...]):
    """As `accept`: these codes, and that of every doubt that is found."""


class Contagion(Spec):
    """Lets losses make survivors default in turn. It needs the members' column `capital`.

    Args:
        capital_share: A survivor defaults when its losses exceed this share of its capital.

    Examples:
        >>> import fastclear as fc
        >>> fc.Contagion(capital_share="50%").capital_share
        0.5
    """

    capital_share: Positive = 1.0


class Scenario(Spec):
    """One market under several arrangements. `fc.load` makes one from a file.

    Args:
        market: The members, asset classes and positions.
        arrangements: Each `Arrangement` under its name. The first is the baseline.
        dependence: The copula, and correlations across classes.
        contagion: Whether losses make survivors default. By default they do not.
        cost: The rates and risk weights that `fc.cost` uses.
        unit: A label for amounts, which are in the unit of the notionals.
        history: Past moves, which take the place of the factor model for values.
        title: What results and reports are headed with.
        description: A sentence or two to show under the title.
        own_member: The one real member, where the others are invented, as from a disclosure.
        accept: The codes of doubts about input that is right as it stands, such as
            "jump:brent:2020-04-21", or their leading parts, such as "jump".

    Examples:
        >>> import fastclear as fc
        >>> market = fc.load("banks").market
        >>> cleared = fc.Arrangement(ccps=[fc.CCP(name="Central", classes=["rates"])])
        >>> choices = {"bilateral": fc.Arrangement(), "cleared": cleared}
        >>> scenario = fc.Scenario(market=market, arrangements=choices)
        >>> scenario.replace(unit="USD million").unit
        'USD million'
    """

    market: Market
    arrangements: Annotated[
        dict[Name, Arrangement], Field(min_length=1, max_length=limits.ARRANGEMENTS)
    ]
    dependence: Dependence = Field(default_factory=Dependence)
    contagion: Contagion | None = None
    cost: CostRates = Field(default_factory=CostRates)
    unit: Text = ""
    history: History | None = None
    title: Text = ""
    description: Text = ""
    own_member: Text = ""
    accept: tuple[Name, ...] = ()

    _found: tuple[str, ...] = PrivateAttr(())
    _trusted: bool = PrivateAttr(False)

    def __init__(self, /, **fields: Any) -> None:
        super().__init__(**fields)
        found = [*self._found, *scenario_doubts(self, self._found)]
        if self._trusted:
            codes = (note.code for note in found if isinstance(note, Doubt))
            vars(self)["accept"] = tuple(dict.fromkeys((*self.accept, *codes)))
        vars(self)["market"] = self.market._showing(settle(found, self.accept))

    def _scaled(self, **changes: Any) -> Self:
        """Like `replace`, for figures that we scale on purpose: their size raises no doubt."""
        return self.replace(**changes, accept=(*self.accept, SCALED))

    @classmethod
    def _as_saved(cls, keys: Mapping[str, Any], notices: Iterable[str]) -> Self:
        """The scenario of a saved run, which is never doubted again, with the notices it had."""
        scenario = cls(**{**keys, "accept": Trusted(keys.get("accept", ()))})
        market = scenario.market._showing(())._noting(notices)
        return scenario.model_copy(update={"market": market})

    def __hash__(self) -> int:
        return hash((self.market, self.unit, *self.arrangements))

    def _compared(self) -> list[Any]:
        fields = [getattr(self, key) for key in type(self).model_fields if key not in LABELS]
        return [*fields, list(self.arrangements)]

    @classmethod
    def _prepare(cls, draft: Draft) -> None:
        fields = draft.fields
        spanned = _has_horizon(fields.get("market"))
        has_rows = fields.get("history") is not None or _any_ccp_has(fields, "pnl")
        _supply_classes(draft, has_rows)
        rosters = _make_market(draft)
        notices: list[str] = []
        given = fields.get("dependence")
        unsaid = peek(given, "dof") is not None and peek(given, "applies_to") is None
        if has_rows and unsaid and isinstance(given, Mapping):
            # No volatility rests on dof, which may then be 2 or less.
            fields["dependence"] = {**given, "applies_to": "defaults"}
        dependence = draft.build("dependence", Dependence)
        if dependence is not None and has_rows:
            dependence = fields["dependence"] = _for_defaults_only(dependence, notices)
        if dependence is not None and "classes" in rosters:
            _check_matrices(draft, dependence, list(filter(None, rosters["classes"].names)))
        if isinstance(market := fields.get("market"), Market):
            matrices = dependence._rows.values() if dependence else ()
            notices += [text for rows in matrices for text in rows.notices]
            if market.positions is market.network is None and not _any_ccp_has(fields, "accounts"):
                draft.problems.append(("market", f"{NO_POSITIONS}, or give a CCP its accounts."))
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
        notices += _fit_history(draft, spanned)
        if isinstance(market := fields.get("market"), Market):
            notices = [*market._found, *notices, *_check_books(draft, market)]
        _keep_for_settling(draft, notices)

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        if self.market.classes is None:  # The draft has said why.
            return self
        if problems := [*self._idle_links(), *history_problems(self)]:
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


def _keep_for_settling(draft: Draft, notices: list[str]) -> None:
    """A sound scenario settles its doubts last. One that is not lists them with its problems."""
    accept = draft.fields.get("accept")
    draft.private |= {"_found": tuple(notices), "_trusted": isinstance(accept, Trusted)}
    draft.fields["accept"] = accept = (accept,) if isinstance(accept, str) else accept or ()
    if draft.problems and isinstance(accept, list | tuple):
        with draft.checking(""):
            settle(notices, map(str, accept))


def _has_horizon(market: Any) -> bool:
    if isinstance(market, Market):
        return "horizon_days" in market.model_fields_set
    return not isinstance(market, Mapping) or peek(market, "horizon_days") is not None


def _any_ccp_has(fields: Mapping[str, Any], key: str) -> bool:
    given = fields.get("arrangements")
    arrangements = given.values() if isinstance(given, Mapping) else ()
    ccps = (ccp for each in arrangements for ccp in entries(peek(each, "ccps")))
    return any(peek(ccp, key) is not None for ccp in ccps)


def _supply_classes(draft: Draft, has_rows: bool) -> None:
    """Give a market without classes those of the history."""
    market, history, moves = draft.fields.get("market"), draft.build("history", History), None
    if isinstance(market, Market):
        days, listed = market.move_days, market.lists_classes
    elif isinstance(market, Mapping):
        days = move_days({key: peek(market, key) for key in ("horizon_days", "volatility_days")})
        listed = peek(market, "classes") is not None
    else:
        return
    if history is not None and not listed:
        with draft.checking("history"):
            moves = history._moves(days)
    if not listed and not has_rows:
        draft.problems.append(("market.classes", "this is missing. Add it, or a [history]."))
    elif not listed and "history" not in draft.failed:
        classes = implied_classes(class_table(moves))
        if isinstance(market, Mapping):
            others = {key: value for key, value in market.items() if word_key(key) != "classes"}
            draft.fields["market"] = others | {"classes": classes}
        elif market.classes is None or _by_name(market.classes) != _by_name(classes):
            with draft.checking("market"):
                draft.fields["market"] = market.replace(classes=classes)


def _fit_history(draft: Draft, spanned: bool) -> list[str]:
    """Fit the history to what is held, and to the horizon. Returns the doubts about the days."""
    history, market, given = (draft.fields.get(k) for k in ("history", "market", "arrangements"))
    if not isinstance(market, Market) or "history" in draft.failed:
        return []
    made = given.values() if isinstance(given, Mapping) else ()
    notices: list[str] = []
    with draft.checking("history"):
        history = history if isinstance(history, History) else None
        arrangements = [each for each in made if isinstance(each, Arrangement)]
        fit, notices = fitted(history, market, arrangements)
        if fit is not history:
            draft.fields["history"] = fit
            # The classes' volatilities are those of the days that now count.
            _supply_classes(draft, has_rows=True)
    if history and history.prices is not None and not spanned and market.volatility_days is None:
        text = "Moves are made from the prices over one day, as horizon_days is not given."
        notices.append(Note("one-day-horizon", text))
    return notices


def _by_name(classes: Any) -> Any:
    return classes.sort_by("asset_class")


def _for_defaults_only(dependence: Dependence, notices: list[str]) -> Dependence:
    """Under a history, its rows alone say how values move."""
    given = [getattr(dependence, key) for key in CORRELATIONS]
    if any(not isinstance(each, float) or each for each in given):
        text = (
            "The history's rows say how classes move together, so the correlations in "
            "[dependence] are not used."
        )
        notices.append(Note("unused-correlations", text))
    return dependence.replace(applies_to="defaults") if dependence.value_dof else dependence


def _check_books(draft: Draft, market: Market) -> list[str]:
    """Compare the CCPs' tables with the market's. Returns their notices."""
    given, notices = draft.fields.get("arrangements"), []
    for name, arrangement in given.items() if isinstance(given, Mapping) else ():
        for c, ccp in enumerate(arrangement.ccps if isinstance(arrangement, Arrangement) else ()):
            if market.classes is not None:
                draft.problems += book_problems(f"arrangements.{name}.ccps[{c}]", ccp, market)
            tables = ccp._rows | (ccp.waterfall._rows if ccp.waterfall else {})
            notices += [notice for rows in tables.values() for notice in rows.notices]
    return notices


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
