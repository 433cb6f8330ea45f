"""Members, asset classes and the positions between them."""

from typing import Any, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pydantic import Field, PrivateAttr, field_validator, model_validator

from fastclear.model.network import Network
from fastclear.model.positions import Positions, tidy_positions
from fastclear.model.spec import Name, Positive, Spec
from fastclear.tables.reader import Column, read_table

MEMBER_COLUMNS = (
    Column("member", "name"),
    Column("pd", "number", low=0, high=1),
    Column("market_correlation", "number", required=False, default=0.0, low=-1, high=1),
    Column("default_correlation", "number", required=False, default=0.0, low=0, high=1),
    Column("recovery", "number", required=False, default=0.0, low=0, high=1),
    Column("region", "name", required=False),
    Column("capital", "number", required=False, low=0),
)
CLASS_COLUMNS = (
    Column("asset_class", "name"),
    Column("volatility", "number", low=0, high=1e6),
    Column("market_correlation", "number", required=False, default=0.0, low=-1, high=1),
    Column("common_share", "number", required=False, default=0.0, low=0, high=1),
)
POSITION_COLUMNS = (
    Column("member", "name"),
    Column("counterparty", "name"),
    Column("asset_class", "name"),
    Column("notional", "number", low=-1e18, high=1e18),
)
_COLUMNS = {"members": MEMBER_COLUMNS, "classes": CLASS_COLUMNS, "positions": POSITION_COLUMNS}


class Market(Spec):
    """Who trades what with whom. Give `positions` or a `network`.

    Each table is a file or an Arrow, pandas or Polars table, and is kept as a checked Arrow table
    with every optional column filled in. Volatilities and `pd` are over `horizon_days`.
    `region_volatility` multiplies the volatility of trades within a region; a trade between two
    regions takes the geometric mean of their multiples.
    """

    members: Any
    classes: Any
    positions: Any = None
    network: Network | None = None
    horizon_days: Positive = 1.0
    region_volatility: dict[Name, Positive] = Field(default_factory=dict)

    _book: Positions = PrivateAttr()

    @property
    def member_names(self) -> list[str]:
        return self.members["member"].to_pylist()

    @property
    def class_names(self) -> list[str]:
        return self.classes["asset_class"].to_pylist()

    @property
    def book(self) -> Positions:
        """The positions as arrays, whether they were given or generated."""
        return self._book

    @property
    def notices(self) -> tuple[str, ...]:
        """What a user should know about how the input was understood."""
        return ()

    @field_validator("members", "classes", "positions")
    @classmethod
    def _read(cls, source: Any, field: Any) -> pa.Table | None:
        name = field.field_name
        return None if source is None else read_table(source, _COLUMNS[name], name).table

    @model_validator(mode="after")
    def _resolve(self) -> Self:
        if self.network is not None:
            self._book = self.network.generate(self.member_names, self.class_names)
            return self
        known = {"asset_class": self.classes["asset_class"]}
        member, counterparty, asset_class = (
            pc.index_in(self.positions[key], known.get(key, self.members["member"])).to_numpy()
            for key in ("member", "counterparty", "asset_class")
        )
        notional = np.asarray(self.positions["notional"])
        self._book = tidy_positions(member, counterparty, asset_class, notional)
        return self
