"""What a defaulter leaves unpaid, as `plan/accounts.py` and `plan/unpaid.py` state it in NumPy."""

from fastclear.runtime.jit import inline
from fastclear.runtime.simd import Vector, positive, where


@inline
def toward_debt(excess: Vector, is_house: Vector) -> Vector:
    """What accounts' debts beyond margin add to their member's. Only a house surplus counts."""
    return where((excess > 0) | is_house, excess, 0)


@inline
def left_unpaid(excess: Vector | float, loss_given_default: float) -> Vector:
    """Of one debt or a vector of them, each less the margin and contribution that meet it."""
    return positive(excess) * loss_given_default
