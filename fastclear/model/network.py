"""Positions generated for a market that cannot see who faces whom."""

import math
from hashlib import blake2b
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from fastclear.model import limits
from fastclear.model.positions import NO_BOOK, Floats, Positions, tidy_positions
from fastclear.model.problems import KeyedError
from fastclear.model.roster import Roster
from fastclear.model.spec import Share, Spec, Table, Whole, read_by
from fastclear.model.wide import read_long_or_wide
from fastclear.tables.names import name_key
from fastclear.tables.reader import Column, Rows

# At the peak, while they are generated.
_POSITION_BYTES = 120
_COLUMNS = (
    Column("member", "name"),
    Column("asset_class", "name"),
    Column("notional", "number", low=0, high=1e18),
)

# Totals that balance on paper may miss by rounding once they are floats.
_ROUNDING = 1e-12


def _read_notionals(given: Any, _: object) -> Rows:
    rows = read_long_or_wide(given, _COLUMNS, "notionals", limits.MEMBERS * limits.CLASSES)
    # Unlike trades, totals do not add up: a second one is usually from another date.
    return rows.refusing(*rows.second_figures("notional"))


class Network(Spec):
    """Positions for a market that cannot see who faces whom. Give `notionals` or `shape`.

    Args:
        shape: "ladder": each member is long one unit of every class against each member that is
            listed after it.
        notionals: A table of `member`, `asset_class` and gross `notional`, or one with a column
            for each class. They are spread over pairs by maximum entropy.
        net_share: Each pair's position as a share of its gross.
        seed: Decides which side of each pair is long.

    Examples:
        >>> import fastclear as fc
        >>> gross = {"member": ["A", "B", "C"], "rates": [90, 70, 40], "fx": [30, 20, 20]}
        >>> fc.Network(notionals=gross, seed=2).notionals.num_rows
        6
    """

    shape: Literal["ladder"] | None = None
    notionals: Annotated[Table, read_by(_read_notionals)] = None
    net_share: Share = 0.05
    seed: Annotated[Whole, Field(ge=0, lt=2**64)] = 1

    def _cross_check(self, original: Self | None) -> None:
        if self._gives("notionals") == self._gives("shape"):
            self._refuse("", 'give one of notionals = FILE and shape = "ladder".')
        elif self.shape:
            for key in ("net_share", "seed"):
                if not self._is_default(key, getattr(self, key)):
                    self._refuse(key, "belongs to notionals, not to the ladder. Remove it.")


def generate(network: Network, members: Roster, classes: Roster) -> Positions:
    """The positions of a network whose names are all in these rosters."""
    if (rows := network._rows.get("notionals")) is None:
        return _ladder(len(members.names), len(classes.names))
    member, asset_class, notional = rows.table.columns
    totals = np.zeros((len(classes.names), len(members.names)))
    totals[classes.rows_of(asset_class), members.rows_of(member)] = notional.to_numpy()
    if problems := [
        f"{rows.origin}: in {name!r}, {members.names[row.argmax()]!r} has {row.max():,.15g}, "
        f"but all the others together have {row.max() - excess:,.12g}, so no network has these "
        "totals. Lower it, or add a member for the rest of the market."
        for name, row in zip(classes.names, totals, strict=True)
        if (excess := _unmatched(row))
    ]:
        raise KeyedError(*(("notionals", problem) for problem in problems))
    active = np.count_nonzero(totals, axis=1)
    _check_size(int((active * (active - 1) // 2).sum()))
    return _spread(network, totals, members.names, classes.names)


def _spread(network: Network, totals: Floats, members: list[str], classes: list[str]) -> Positions:
    parts = [NO_BOOK]
    for k, row in enumerate(totals):
        if len(active := np.flatnonzero(row)) > 1:
            first, second = np.triu_indices(len(active), 1)
            net = network.net_share * _maximum_entropy(row[active], first, second)
            parts.append(Positions(active[first], active[second], np.full(len(net), k), net))
    book = tidy_positions(*map(np.concatenate, zip(*parts, strict=True)))
    return turned(book, network.seed, members, classes)


def turned(book: Positions, seed: int, members: list[str], classes: list[str]) -> Positions:
    """A generated book as this seed gives it, which decides only who is long.

    That is a hash of the seed and three names, and of nothing else. So neither row order, nor the
    other members, nor NumPy's version can turn a position round.
    """
    keys = _keys(members, seed)
    one, other = keys.take(book.first), keys.take(book.second)
    class_key = _keys(classes, seed).take(book.asset_class)
    bits = _mix(_mix(np.minimum(one, other) ^ class_key) ^ np.maximum(one, other))
    is_long = (bits >> np.uint64(63) == 1) == (one < other)
    notional = np.abs(book.notional) * np.where(is_long, 1.0, -1.0)
    notional.flags.writeable = False
    return book._replace(notional=notional)


def _check_size(count: int) -> None:
    cure = "Use fewer members or classes."
    limits.check_limit(count, limits.POSITIONS, "positions", cure)
    limits.check_memory(_POSITION_BYTES * count, f"{count:,} positions", cure)


def _keys(names: list[str], seed: int) -> NDArray[np.uint64]:
    salt = seed.to_bytes(8, "little")
    digests = (blake2b(name_key(name).encode(), digest_size=8, salt=salt) for name in names)
    return np.array([int.from_bytes(digest.digest(), "little") for digest in digests], np.uint64)


def _mix(bits: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """The finaliser of SplitMix64."""
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


def _ladder(members: int, classes: int) -> Positions:
    """Each member is long one unit of every class against each member listed after it."""
    count = members * (members - 1) // 2 * classes
    _check_size(count)
    first, second = np.repeat(np.triu_indices(members, 1), classes, axis=1)
    return tidy_positions(first, second, np.arange(count) % classes, np.ones(count))


def _unmatched(totals: Floats) -> float:
    """How much of the largest total the others cannot take up. Zero if a matrix exists."""
    largest = float(totals.max(initial=0.0))
    excess = 2 * largest - math.fsum(totals)
    return excess if excess > _ROUNDING * largest else 0.0


def _maximum_entropy(totals: Floats, first: NDArray[np.int64], second: NDArray[np.int64]) -> Floats:
    """Entries of the symmetric, zero-diagonal matrix with these positive, matched row totals.

    Entries have the form `a[i] * a[j]`. In units of the largest total, let `y[i]` be the entry
    between `i` and the largest member. Every other entry is then `spread * y[i] * y[j]`, and row
    `i` gives `y[i] * (1 + spread * (1 - y[i])) = total[i]`. That leaves one monotone equation,
    `sum(y) = 1`, in `spread`. Iterative scaling stalls as the market nears a star; here a star is
    just `spread = 0`.
    """
    hub = int(totals.argmax())
    shares = totals / totals[hub]
    shares[hub] = 0.0

    def with_hub(spread: float) -> Floats:
        return 2 * shares / (1 + spread + np.sqrt((1 - spread) ** 2 + 4 * spread * (1 - shares)))

    low = 0.0
    high = float(len(totals))
    if math.fsum(shares) > 1 + _ROUNDING:
        # fsum is exact, so the root does not depend on the order of the members.
        while low < (middle := (low + high) / 2) < high:
            low, high = (middle, high) if math.fsum(with_hub(middle)) > 1 else (low, middle)
    y = with_hub(low)
    y[hub] = 1.0
    return (
        totals[hub] * np.where((first == hub) | (second == hub), 1.0, low) * (y[first] * y[second])
    )
