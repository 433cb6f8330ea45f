"""Positions generated for a market that cannot see who faces whom."""

from hashlib import blake2b
from typing import Annotated, Any, Literal

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from pydantic import Field, field_validator

from fastclear.errors import raise_if_any
from fastclear.model import limits
from fastclear.model.entropy import maximum_entropy, unmatched
from fastclear.model.positions import Positions, tidy_positions
from fastclear.model.spec import Share, Spec, Whole
from fastclear.tables.reader import Column, read_table

NOTIONAL_COLUMNS = (
    Column("member", "name"),
    Column("asset_class", "name"),
    Column("notional", "number", low=0, high=1e18),
)


class Network(Spec):
    """Either gross `notionals` spread by maximum entropy, or `shape="ladder"`."""

    shape: Literal["ladder"] | None = None
    notionals: Any = None
    net_share: Share = 0.05
    seed: Annotated[Whole, Field(ge=0, lt=2**64)] = 1

    @field_validator("notionals")
    @classmethod
    def _read(cls, source: Any) -> pa.Table | None:
        return None if source is None else read_table(source, NOTIONAL_COLUMNS, "notionals").table

    def generate(self, members: list[str], classes: list[str]) -> Positions:
        """The positions among these members."""
        if self.shape == "ladder":
            return _ladder(len(members), len(classes))
        totals = np.zeros((len(classes), len(members)))
        for row in self.notionals.to_pylist():
            totals[classes.index(row["asset_class"]), members.index(row["member"])] += row[
                "notional"
            ]
        raise_if_any(
            f"in {name!r}, {members[row.argmax()]!r} has more than all the others together."
            for name, row in zip(classes, totals, strict=True)
            if unmatched(row)
        )
        return self._spread(totals, members, classes)

    def _spread(
        self, totals: NDArray[np.float64], members: list[str], classes: list[str]
    ) -> Positions:
        keys, parts = _keys(members, self.seed), [np.zeros((3, 0), np.int64)]
        notionals = [np.zeros(0)]
        for k, class_key in enumerate(_keys(classes, self.seed)):
            if len(active := np.flatnonzero(totals[k])) < 2:
                continue
            first, second = np.triu_indices(len(active), 1)
            gross = maximum_entropy(totals[k, active], first, second)
            first, second = active[first], active[second]
            sign = _directions(keys[first], keys[second], class_key)
            notionals.append(self.net_share * gross * sign)
            parts.append(np.stack([first, second, np.full(len(first), k)]))
        first, second, asset_class = np.concatenate(parts, axis=1)
        return tidy_positions(first, second, asset_class, np.concatenate(notionals))


def _keys(names: list[str], seed: int) -> NDArray[np.uint64]:
    salt = seed.to_bytes(8, "little")
    digests = (blake2b(name.casefold().encode(), digest_size=8, salt=salt) for name in names)
    return np.array([int.from_bytes(digest.digest(), "little") for digest in digests], np.uint64)


def _directions(
    one: NDArray[np.uint64], other: NDArray[np.uint64], class_key: np.uint64
) -> NDArray[np.float64]:
    """+1 where `one` is long. It hashes the seed and three names, and nothing else.

    So neither row order, nor the other members, nor NumPy's version can turn a position round.
    """
    bits = _mix(_mix(np.minimum(one, other) ^ class_key) ^ np.maximum(one, other))
    return np.where((bits >> np.uint64(63) == 1) == (one < other), 1.0, -1.0)


def _mix(bits: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """The finaliser of SplitMix64."""
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


def _ladder(members: int, classes: int) -> Positions:
    """Each member is long one unit of every class against each member listed after it."""
    count = members * (members - 1) // 2 * classes
    limits.check_limit(count, limits.POSITIONS, "positions", "Use fewer members or classes.")
    first, second = np.repeat(np.triu_indices(members, 1), classes, axis=1)
    return tidy_positions(first, second, np.arange(count) % classes, np.ones(count))
