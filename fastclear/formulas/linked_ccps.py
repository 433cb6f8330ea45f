"""Closed forms of Anderson, Dion and Perez Saiz (2013): should a country's CCP link abroad?

Every pair of `domestic` and `foreign` members holds one trade. Their values are independent and
normal, with standard deviation `volatility`, and there is no margin. For any other market use
`fastclear.system_exposure`. Numeric arguments may be arrays, which broadcast. The arrangements:

- "bilateral": nothing is cleared.
- "global": everyone clears at one CCP, which counts as foreign.
- "unlinked": domestic members clear with each other at home, and with the rest abroad.
- "linked": everyone clears at home, and the two CCPs face each other in one netting set.
"""

from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastclear.formulas.domains import Floats, Numbers, bisect, formula

__all__ = [
    "Exposures",
    "break_even_ccp_weight",
    "break_even_domestic",
    "exposures",
    "system_exposure",
]

Structure = Literal["bilateral", "global", "unlinked", "linked"]


class Exposures(NamedTuple):
    """Unweighted expected exposures, as `exposures` returns them.

    Args:
        domestic_member: That of one member at home.
        foreign_member: That of one member abroad.
        domestic_ccp: That of the CCP at home, `link` included.
        foreign_ccp: That of the CCP abroad, `link` included.
        link: That of each CCP to the other.

    Examples:
        >>> float(fc.formulas.linked_ccps.exposures("unlinked", domestic=2, foreign=3).link)
        0.0
    """

    domestic_member: Floats
    foreign_member: Floats
    domestic_ccp: Floats
    foreign_ccp: Floats
    link: Floats


@formula()
def exposures(
    arrangement: Structure, *, domestic: Numbers, foreign: Numbers, volatility: Numbers = 1.0
) -> Exposures:
    """Expected exposure of one member of each kind, and of each CCP (eqs. 1 to 14).

    Args:
        arrangement: "bilateral", "global", "unlinked" or "linked".
        domestic: How many members are at home.
        foreign: How many are abroad.
        volatility: The standard deviation of one trade's change in value.

    Returns:
        An `Exposures`.

    Examples:
        >>> x = fc.formulas.linked_ccps.exposures("global", domestic=2, foreign=3)
        >>> round(float(x.domestic_member), 3)
        0.798
    """
    # In units of one trade's exposure, a netting set of n trades has the exposure sqrt(n).
    others = domestic + foreign - 1
    whole = np.sqrt(others)
    none = np.zeros_like(whole)
    if arrangement == "bilateral":
        units = others, others, none, none, none
    elif arrangement == "global":
        units = whole, whole, none, (domestic + foreign) * whole, none
    elif arrangement == "unlinked":
        near, far = np.sqrt(domestic - 1), np.sqrt(foreign)
        units = near + far, whole, domestic * near, domestic * far + foreign * whole, none
    else:
        link = np.sqrt(domestic * foreign)
        units = whole, whole, domestic * whole + link, foreign * whole + link, link
    return Exposures(*(volatility * unit / np.sqrt(2 * np.pi) for unit in units))


@formula()
def system_exposure(
    arrangement: Structure,
    *,
    domestic: Numbers,
    foreign: Numbers,
    ccp_weight: Numbers = 1.0,
    link_weight: Numbers | None = None,
    volatility: Numbers = 1.0,
) -> Floats:
    """All members' exposure, plus the CCPs' times `ccp_weight` (eqs. 2, 5, 9 and 15).

    Args:
        arrangement: "bilateral", "global", "unlinked" or "linked".
        domestic: How many members are at home.
        foreign: How many are abroad.
        ccp_weight: How much a CCP's exposure counts, beside a member's.
        link_weight: The same for the CCPs' exposure to each other; by default `ccp_weight`.
        volatility: The standard deviation of one trade's change in value.

    Returns:
        The weighted sum of expected exposures.

    Examples:
        >>> x = fc.formulas.linked_ccps.system_exposure("bilateral", domestic=2, foreign=3)
        >>> round(float(x), 3)
        7.979
    """
    link_weight = ccp_weight if link_weight is None else link_weight
    each = exposures(arrangement, domestic=domestic, foreign=foreign, volatility=volatility)
    to_members = each.domestic_ccp + each.foreign_ccp - 2 * each.link
    members = domestic * each.domestic_member + foreign * each.foreign_member
    return members + ccp_weight * to_members + link_weight * 2 * each.link


@formula()
def break_even_domestic(
    *, foreign: Numbers, ccp_weight: Numbers = 1.0, link_weight: Numbers | None = None
) -> Floats:
    """With more domestic members than this, linking cuts system exposure (the root of eq. 16).

    For a large foreign market it grows like the square root of `foreign`, not in proportion.

    Args:
        foreign: How many are abroad.
        ccp_weight: How much a CCP's exposure counts, beside a member's.
        link_weight: The same for the CCPs' exposure to each other; by default `ccp_weight`.

    Returns:
        A number of members, not rounded.

    Examples:
        >>> round(float(fc.formulas.linked_ccps.break_even_domestic(foreign=20)), 3)
        6.446
    """
    share = (ccp_weight if link_weight is None else link_weight) / (1 + ccp_weight)

    def helps(domestic: Floats) -> NDArray[np.bool_]:
        return _netting_gained(domestic, foreign) > 2 * share * np.sqrt(domestic * foreign)

    # The netting gained is over 0.58 * domestic * sqrt(foreign) once domestic > foreign.
    return bisect(helps, 1.0, 1 + foreign + 12 * share**2)


@formula()
def break_even_ccp_weight(*, domestic: Numbers, foreign: Numbers) -> Floats:
    """Below this `ccp_weight`, linking cuts system exposure; infinite if it does at any weight.

    Args:
        domestic: How many members are at home.
        foreign: How many are abroad.

    Returns:
        The weight at which linked and unlinked CCPs tie.

    Examples:
        >>> round(float(fc.formulas.linked_ccps.break_even_ccp_weight(domestic=2, foreign=4)), 2)
        0.37
    """
    gained = _netting_gained(domestic, foreign)
    added = 2 * np.sqrt(domestic * foreign) - gained
    return np.where(added > 0, gained / added, np.inf)[()]


def _netting_gained(home: Floats, abroad: Floats) -> Floats:
    """What domestic members save by holding one netting set for two, free of cancellation."""
    near, far = np.sqrt(home - 1), np.sqrt(abroad)
    return home * 2 * near * far / (near + far + np.sqrt(home + abroad - 1))
