"""Random words into normal and chi-square draws, a vector at a time, in float32.

pip's Numba has no vector maths library, so `log`, `exp`, sine and cosine are series, each good
to a few units in the last place.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial
from scipy import special

from fastclear.kernels.random.philox import BOOST, MIXING, philox, philox2, stream_key
from fastclear.runtime.jit import inline, stage
from fastclear.runtime.records import Array
from fastclear.runtime.simd import (
    LANES,
    Vector,
    bits,
    floats,
    fma,
    from_bits,
    lanes_set,
    load_two,
    positive,
    sqrt,
    store,
    where,
    wide_floats,
)

_SIGN = -(2**31)


@inline
def _log_times(x: Vector, factor: float) -> Vector:
    # Split off the power of two that leaves a mantissa between sqrt(1/2) and sqrt(2).
    power = (bits(x) - 0x3F3504F3) >> 23
    mantissa = from_bits(bits(x) - (power << 23))
    s = (mantissa - 1) / (mantissa + 1)
    z = s * s
    series = fma(fma(z, 0.299243905 * factor, 0.399748505 * factor), z, 0.666668153 * factor)
    return fma(s, fma(series, z, 2 * factor), floats(power) * (math.log(2) * factor))


@inline
def log(x: Vector) -> Vector:
    """Natural logarithm of positive, normal numbers."""
    return _log_times(x, 1.0)


@inline
def exp(x: Vector) -> Vector:
    """Exponential, of an argument clamped to the range -87 to 87."""
    x = where(x > -87, x, -87)
    x = where(x < 87, x, 87)
    # Adding 1.5 * 2^23 rounds to a whole number, and leaves it in the low bits.
    rounded = fma(x, 1 / math.log(2), 12582912.0)
    power = rounded - 12582912.0
    r = fma(power, 0.6875 - math.log(2), fma(power, -0.6875, x))
    z = r * r
    high = fma(z, fma(z, 1 / 720, fma(r, 1 / 120, 1 / 24)), fma(r, 1 / 6, 1 / 2))
    return from_bits(bits(fma(z, high, r + 1)) + (bits(rounded) << 23))


def _tail_series(ratio: Callable[[Any], Any], power: int) -> tuple[float, ...]:
    """log(ratio(z) / t^power) as a polynomial in 2t - 1, t = 1 / (1 + z / 3), for z to `_FAR`."""

    def target(x: Any) -> Any:
        return np.log(ratio(3 * (1 - x) / (1 + x)) / ((x + 1) / 2) ** power)

    fit = Chebyshev.interpolate(target, 9, domain=(2 / (1 + _FAR / 3) - 1, 1))
    return tuple(fit.convert(kind=Polynomial).coef[::-1])


_FAR = 12.6
# Phi(-z) and the mean of max(N - z, 0), each over exp(-z^2 / 2).
_CHANCE = _tail_series(lambda z: special.erfcx(z / math.sqrt(2)) / 2, 1)
_EXCESS = _tail_series(
    lambda z: 1 / math.sqrt(2 * math.pi) - z * special.erfcx(z / math.sqrt(2)) / 2, 2
)


@inline
def _tail(z: Vector, c: tuple[float, ...]) -> tuple[Vector, Vector]:
    """t, and exp(series - z^2 / 2), at the size of z or else at `_FAR`."""
    size = where(z < 0, 0 - z, z)
    size = where(size < _FAR, size, _FAR)
    t = 1 / fma(size, 1 / 3, 1)
    x = fma(t, 2, -1)
    square = x * x
    odd = fma(fma(fma(fma(square, c[0], c[2]), square, c[4]), square, c[6]), square, c[8])
    even = fma(fma(fma(fma(square, c[1], c[3]), square, c[5]), square, c[7]), square, c[9])
    return t, exp(fma(odd, x, even) - size * size * 0.5)


@inline
def normal_cdf(z: Vector) -> Vector:
    """The normal distribution function, with relative accuracy down to 1e-36, where it stops."""
    t, rest = _tail(z, _CHANCE)
    return where(z < 0, t * rest, 1 - t * rest)


@inline
def expected_excess(mean: Vector, deviation: Vector) -> Vector:
    """The mean of max(X, 0) for a normal X. It is 0 where the mean is 10 deviations below 0."""
    z = mean / deviation
    t, rest = _tail(z, _EXCESS)
    # The NaN of an empty lane fails this test too.
    return fma(where(z * z < 100, t * t * rest, 0), deviation, positive(mean))


@inline
def uniform(word: Vector) -> Vector:
    """A uniform on (0, 1] from 31 bits. The smallest is 2^-32."""
    return fma(floats(word & 0x7FFFFFFF), 2.0**-31, 2.0**-32)


@inline
def fine_uniform(high: Vector, low: Vector) -> Vector:
    """A uniform on (0, 1] from 62 bits. The smallest is 2^-63."""
    return (floats(high & 0x7FFFFFFF) + uniform(low)) * 2.0**-31


@inline
def normal_pair(u: Vector, angle: Vector) -> tuple[Vector, Vector]:
    """Two independent normals, by Box and Muller, from a uniform and a word.

    They reach 6.66 standard deviations from `uniform`, and 9.35 from `fine_uniform`.
    """
    return _on_circle(_squared_radius(u), angle)


@inline
def _squared_radius(u: Vector) -> Vector:
    return _log_times(u, -2.0)


@inline
def _on_circle(square: Vector, angle: Vector) -> tuple[Vector, Vector]:
    # The low 31 bits place the angle within half a turn. The top one chooses the half.
    radius = from_bits(bits(sqrt(square)) ^ (angle & _SIGN))
    h = floats(angle << 1) * 2.0**-31
    z = h * h
    # sin(pi h / 2) / h and cos(pi h / 2), interpolated at Chebyshev points.
    sine = fma(fma(fma(z, 1.51671704e-4, -4.67414384e-3), z, 0.0796899183), z, -0.64596376)
    cosine = fma(fma(fma(z, 8.58134467e-4, -0.0208105152), z, 0.253650674), z, -1.2336982)
    return radius * fma(cosine, z, 0.999999953), radius * (fma(sine, z, 1.57079632) * h)


@stage
def to_normals(words: Array, begin: int, end: int, second: int) -> None:
    """Turn the random words from `begin`, and those `second` further on, into normals in place.

    It works 32 at a time. In one loop the two steps would not fit in the registers.
    """
    for at in range(begin, end, 2 * LANES):
        store(words, at, _squared_radius(uniform(bits(load_two(words, at)))))
    for at in range(begin, end, 2 * LANES):
        one, other = _on_circle(load_two(words, at), bits(load_two(words, second + at)))
        store(words, at, one)
        store(words, second + at, other)


@inline
def _gamma_trial(x: Vector, word: Vector, d: float) -> Vector:
    """One trial of Marsaglia and Tsang (2000): log(gamma / d), or 1e30 where it is rejected."""
    y = x * (1 / math.sqrt(9 * d))
    log_root = log(where(y > -1, y + 1, 1e-30))
    direct = log_root - y * fma(y, fma(y, 1 / 3, -1 / 2), 1)
    # The same by its series, for the small y of a large shape, where `direct` cancels.
    z = y * y
    series = z * z * fma(y, fma(y, fma(y, fma(y, -1 / 8, 1 / 7), -1 / 6), 1 / 5), -1 / 4)
    accepted = log(uniform(word)) < where(z < 0.01, series, direct) * (3 * d) + 1e-30
    return where(accepted, log_root * 3, 1e30)


@stage
def log_mixing(low: Vector, high: int, seed: int, dof: float) -> Vector:
    """log(chi2(dof) / dof) on a wide vector of paths, for any positive `dof`.

    A gamma of shape a is a gamma of shape a + 1 times U^(1/a). U has 62 bits, so the lower tail,
    which makes the t copula's extreme paths, reaches a probability of about 1e-19.
    """
    # Beyond this the result is 0 to a float32, and a trial would overflow and never be accepted.
    shape = min(dof, 1e30) / 2
    d = shape + 2 / 3
    result = wide_floats(1e30)
    attempt = 0
    while lanes_set(result > 1e29):
        radius, angle, first, second = philox(low, high, attempt, MIXING, seed)
        x, y = normal_pair(uniform(radius), angle)
        result = where(result > 1e29, _gamma_trial(x, first, d), result)
        result = where(result > 1e29, _gamma_trial(y, second, d), result)
        attempt += 1
    a, b = philox2(low, 0, stream_key(seed, high << 32, BOOST))
    return fma(log(fine_uniform(a, b)), 1 / shape, result + math.log(d / shape))
