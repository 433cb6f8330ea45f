"""A market, its dependence and the arrangements to compare: everything that a run needs."""

import operator
from collections.abc import Iterable, Mapping
from itertools import product
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, PrivateAttr, ValidationInfo, field_validator

from fastclear.model import limits
from fastclear.model.agreement import book_problems, history_problems, idle_links
from fastclear.model.arrangement import CCP, Arrangement
from fastclear.model.classes import implied_classes
from fastclear.model.cost_rates import CostRates
from fastclear.model.dates import book_dates, date_problems, held_columns
from fastclear.model.dependence import CORRELATIONS, Dependence, correlation_matrix
from fastclear.model.history import History, ccps_of, history_rows, keyed_ccps, keyed_margins
from fastclear.model.market import NO_POSITIONS, Market
from fastclear.model.plausible import SCALED, day_notices, scenario_doubts
from fastclear.model.roster import Roster
from fastclear.model.sectors import check_shares, with_labels
from fastclear.model.spec import Name, Positive, Spec, Text, listed
from fastclear.notes import Doubt, Note, settle
from fastclear.tables.matrix import labelled
from fastclear.tables.names import repeats, respell_keys
from fastclear.tables.reader import as_matrix

# These change no figure: two scenarios that differ in nothing else are equal.
LABELS = ("title", "description", "own_member", "accept")


def _codes(accept: Any) -> Any:
    return (accept,) if isinstance(accept, str) else accept or ()


def _gives_days(history: History | None, arrangements: Mapping[str, Arrangement] | None) -> bool:
    return history is not None or any(ccp._gives("pnl") for ccp in ccps_of(arrangements or {}))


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

    # The market and the dependence are read in the light of the fields before them.
    history: History | None = None
    market: Market
    arrangements: Annotated[
        dict[Name, Arrangement],
        Field(min_length=1, max_length=limits.ARRANGEMENTS),
        BeforeValidator(listed),
    ]
    dependence: Dependence = Field(default_factory=Dependence)
    contagion: Contagion | None = None
    cost: CostRates = Field(default_factory=CostRates)
    unit: Text = ""
    title: Text = ""
    description: Text = ""
    accept: Annotated[tuple[Name, ...], BeforeValidator(_codes)] = ()
    own_member: Text = ""

    _held: dict[str, str] = PrivateAttr({})
    _checked_to: str | None = PrivateAttr(None)
    _day_notices: tuple[str, ...] = PrivateAttr(())

    def _scaled(self, **changes: Any) -> Self:
        """Like `replace`, for figures that we scale on purpose: their size raises no doubt."""
        return self.replace(**changes, accept=(*self.accept, SCALED))

    @classmethod
    def _as_saved(cls, keys: Mapping[str, Any], notices: Iterable[str]) -> Self:
        """The scenario of a saved run, which is never doubted again, with the notices it had."""
        scenario = cls._attempt(keys)
        codes = [text.code for _, text in scenario._problems if isinstance(text, Doubt)]
        if len(codes) < len(scenario._problems):
            scenario._or_raise()
        if codes:
            scenario = scenario.replace(accept=tuple(dict.fromkeys((*scenario.accept, *codes))))
        return scenario._with(market=scenario.market._with(_settled=())._noting(notices))

    def __hash__(self) -> int:
        return hash((self.market, self.unit, *self.arrangements))

    def _compared(self) -> list[Any]:
        fields = [getattr(self, key) for key in type(self).model_fields if key not in LABELS]
        return [*fields, list(self.arrangements)]

    @field_validator("market", mode="before")
    @classmethod
    def _classes_of_history(cls, market: Any, info: ValidationInfo) -> Any:
        """Only known classes tell a wide table of positions from a long one for certain."""
        history = info.data.get("history")
        if not isinstance(market, Mapping) or history is None or history._problems:
            return market
        keys = respell_keys(market, Market.model_fields)
        if keys.get("classes") is None:
            keys["classes"] = implied_classes(history._class_names())
        return keys

    @field_validator("dependence", mode="before")
    @classmethod
    def _dof_for_defaults(cls, dependence: Any, info: ValidationInfo) -> Any:
        """Under a history no volatility rests on dof, which may then be 2 or less."""
        has_days = _gives_days(info.data.get("history"), info.data.get("arrangements"))
        if not has_days or not isinstance(dependence, Mapping):
            return dependence
        keys = respell_keys(dependence, Dependence.model_fields)
        return keys if keys.get("dof") is None else {"applies_to": "defaults"} | keys

    def _cross_check(self, original: Self | None) -> None:
        if self.market is None:
            return
        if self.arrangements is None:
            self._set("arrangements", {})
        has_days = self._failed("history") or self._has_days
        notices = self._check_market(has_days)
        known = self.market._rosters()
        notices += self._check_dependence(has_days, known.get("classes"))
        self._check_labels()
        self._check_names(known)
        has_date = self._fix_date(original)
        if not self._failed("market") and self.market.classes is not None:
            if has_days and has_date and not self._failed("history"):
                with self._checking("history"):
                    self._fit_history(original)
            notices = [*self.market._found, *notices, *self._day_notices]
            notices += self._check_books(original)
        if not self._problems:
            self._refuse_all([*idle_links(self), *history_problems(self, has_days)])
        if not self._problems:
            notices += list(scenario_doubts(self, notices))
        with self._checking(""):
            self._set("market", self.market._with(_settled=settle(notices, self.accept)))

    def _check_market(self, has_days: bool) -> list[str]:
        """Also give a market without classes those of the history."""
        market = self.market
        if not market.lists_classes and not market._failed("classes"):
            if not has_days and self.arrangements:
                self._refuse("market.classes", "this is missing. Add it, or a [history].")
            elif not self._failed("market", "history"):
                names = self.history._class_names() if self.history else []
                if market.classes is None or set(market.class_names) != set(names):
                    self._supply(implied_classes(names))
        if market._problems:
            return []
        has_accounts = any(ccp._gives("accounts") for ccp in self._ccps)
        has_trades = market.positions is not None or market.network is not None
        if self.arrangements and not has_trades and not has_accounts:
            self._refuse("market", f"{NO_POSITIONS}, or give a CCP its accounts.")
        if self._gives("contagion") and not market.members["capital"].drop_null():
            text = "needs the members' capital. Add the column capital to members."
            self._refuse("contagion", text)
        has_prices = self.history is not None and self.history.prices is not None
        if has_prices and not self._has_horizon and market.volatility_days is None:
            text = "Moves are made from the prices over one day, as horizon_days is not given."
            return [Note("one-day-horizon", text)]
        return []

    def _fix_date(self, original: Self | None) -> bool:
        """Tell the market the date of the books. Returns whether all have that date."""
        problems = list(date_problems(self))
        self._refuse_all(problems)
        date = max(book_dates(self), default=self.market.as_of)
        # Some of a dated scenario's arrangements, taken alone, keep its date.
        if date is None and original and not (original.market.as_of or book_dates(original)):
            date = original.market._date
        self._checked_to = date
        self._set("market", self.market._with(_date=date))
        return not problems

    @property
    def _ccps(self) -> list[CCP]:
        """Those of every arrangement."""
        return list(ccps_of(self.arrangements))

    @property
    def _has_days(self) -> bool:
        """Whether values move as on past days, and not by the factor model."""
        return _gives_days(self.history, self.arrangements)

    @property
    def _has_horizon(self) -> bool:
        return "horizon_days" in self.market.model_fields_set

    def _supply(self, classes: Any) -> None:
        with self._checking("market"):
            self._set("market", self.market.replace(classes=classes)._with(_date=self._checked_to))

    def _check_dependence(self, has_days: bool, classes: Roster | None) -> list[str]:
        """Also label a bare matrix, since the classes are first known here."""
        if self._failed("dependence"):
            return []
        dependence = self.dependence
        notices: list[str] = []
        if has_days:
            given = [getattr(dependence, key) for key in CORRELATIONS]
            if any(not isinstance(each, float) or each for each in given):
                text = (
                    "The history's rows say how classes move together, so the correlations in "
                    "[dependence] are not used."
                )
                notices.append(Note("unused-correlations", text))
            if dependence.value_dof:
                dependence = dependence._with(applies_to="defaults")
        if classes is not None:
            names = list(filter(None, classes.names))
            for key in CORRELATIONS:
                with self._checking(f"dependence.{key}"):
                    matrix = correlation_matrix(getattr(dependence, key), names)
                    if isinstance(getattr(dependence, key), tuple) and not any(repeats(names)):
                        dependence = dependence.replace(**{key: labelled(matrix, names)})
        self._set("dependence", dependence)
        return notices + [text for rows in dependence._rows.values() for text in rows.notices]

    def _check_labels(self) -> None:
        """Also give the members the columns that `default_factors` names."""
        if self._failed("dependence") or self.market._failed("members"):
            return
        factors = self.dependence.default_factors
        with self._checking("dependence.default_factors"):
            self._set("market", with_labels(self.market, factors))
            check_shares(self.market.members, factors)

    def _check_names(self, known: Mapping[str, Roster]) -> None:
        """Also spell the CCPs' names as the market does."""
        arrangements = dict(self.arrangements)
        for name, arrangement in self.arrangements.items():
            ccps = list(arrangement.ccps)
            for (c, ccp), (field, roster) in product(enumerate(arrangement.ccps), known.items()):
                names = getattr(ccp, field) or ()
                spelt, strangers = roster.respelt(names)
                self._refuse(f"arrangements.{name}.ccps[{c}].{field}", *strangers)
                if spelt != names:
                    ccps[c] = ccps[c]._with(**{field: spelt})
                    arrangements[name] = arrangement._with(ccps=tuple(ccps))
        self._set("arrangements", arrangements)
        for key, margin in keyed_margins(self):
            if margin._gives("period_days") and not self._has_horizon:
                text = "needs the days that the volatilities span. Add market.horizon_days."
                self._refuse(f"{key}.period_days", text)

    def _fit_history(self, original: Self | None) -> None:
        """Find the days that count, whose volatilities implied classes take, and any doubts."""
        market = self.market
        if original is not None and self._has_days_of(original):
            self._held, self._day_notices = original._held, original._day_notices
            return
        if self.history is not None:
            self._held = held_columns(self, self.history)
            if not market.lists_classes:
                moves = history_rows(self).table
                classes = implied_classes(moves.column_names[1:], as_matrix(moves, 1).std(axis=0))
                if classes.sort_by("asset_class") != market.classes.sort_by("asset_class"):
                    self._supply(classes)
        self._day_notices = tuple(day_notices(self))

    def _has_days_of(self, other: "Scenario") -> bool:
        """Whether it has the very same history, classes and holdings."""

        def inputs(scenario: Scenario) -> list[object]:
            books = [table for ccp in scenario._ccps for table in (ccp.positions, ccp.pnl)]
            return [scenario.history, scenario.market.classes, scenario.market._books, *books]

        return (
            self.market.move_days == other.market.move_days
            and self._checked_to == other._checked_to
            and len(self._ccps) == len(other._ccps)
            and all(map(operator.is_, inputs(self), inputs(other)))
        )

    def _check_books(self, original: Self | None) -> list[str]:
        """Compare the CCPs' tables with the market's. Returns their notices."""
        is_same_market = original is not None and (
            original.market.members is self.market.members
            and original.market.classes is self.market.classes
        )
        checked = set(map(id, original._ccps)) if original and is_same_market else ()
        notices = []
        for key, ccp in keyed_ccps(self):
            if not ccp._problems:
                if id(ccp) not in checked:
                    self._refuse_all(book_problems(key, ccp, self.market))
                notices += [notice for rows in ccp._tables.values() for notice in rows.notices]
        return notices
