"""How prices or returns are read, for a history and for a calibration alike."""

from collections.abc import Iterator
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from fastclear.errors import raise_if_any, suggestion
from fastclear.model.days import FirstDay, LastDay
from fastclear.model.spec import Name, Positive, Spec, by_name, listed
from fastclear.tables.names import repeats, word_key
from fastclear.tables.series import Series, read_series

_OF_LEVELS = ("durations", "differences", "skip_non_positive")
_OF_MOVES = ("market", "proxies", "start", "end")


class PriceOptions(Spec):
    """How to read prices. `History` explains each key."""

    market: Name | None = None
    classes: Annotated[dict[Name, Name], by_name(str)] = Field(default_factory=dict)
    values: Literal["prices", "returns", "log_returns"] = "prices"
    durations: dict[Name, Positive] = Field(default_factory=dict)
    differences: Annotated[tuple[Name, ...], BeforeValidator(listed)] = ()
    skip_non_positive: bool = False
    start: FirstDay | None = None
    end: LastDay | None = None
    proxies: dict[Name, Name] = Field(default_factory=dict)
    skip_blanks: bool = False

    def _clashes(self, has_prices: bool) -> Iterator[tuple[str, str]]:
        """Keys that would be passed over in silence."""
        for key in PriceOptions.model_fields:
            if key in _OF_MOVES or self._is_default(key, getattr(self, key)):
                continue
            if not has_prices:
                yield key, "applies to prices, and not to moves. Remove it."
            elif self.values != "prices" and key in _OF_LEVELS:
                yield key, f"applies to prices, not to {self.values}. Remove it."
        named = [*self.durations, *self.differences]
        for n, _ in repeats(named):
            yield "differences", f"{named[n]!r} is listed twice, or has a duration too. Keep one."
        if self.proxies and self.skip_blanks:
            yield "proxies", "fill the blanks that skip_blanks leaves out. Keep one."

    def _columns(self, series: Series) -> dict[str, int]:
        """The column of prices behind each column of moves."""
        columns = dict(self.classes) or {name: name for name in series.names}
        if self.market and word_key(self.market) not in map(word_key, columns):
            columns[self.market] = self.market
        return {name: series.column(column) for name, column in columns.items()}

    def _proxies(self) -> dict[str, str]:
        """Each column's proxy, whether `proxies` names the column or its class."""
        column = {word_key(name): header for name, header in self.classes.items()}
        return {column.get(word_key(name), name): other for name, other in self.proxies.items()}

    def _read(self, given: Any) -> Series:
        """The series of a table, or of a list of them."""
        sources = list(given) if isinstance(given, list | tuple) else [given]
        wanted = [*self.classes.values(), *self.proxies.values()]
        if self.market and word_key(self.market) not in map(word_key, self.classes):
            wanted.insert(len(self.classes), self.market)
        series = read_series(sources, wanted, not self.classes, self.durations)
        named = {"durations": self.durations, "differences": self.differences}
        known = set(map(word_key, series.names))
        raise_if_any(
            f"{key}: {name!r} is not a column in use. {suggestion(name, series.names)}"
            for key, names in (*named.items(), ("proxies", self._proxies()))
            for name in names
            if word_key(name) not in known
        )
        return series
