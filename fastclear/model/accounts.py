"""A CCP's own book as arrays, with members and classes numbered as in a scenario's market."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from fastclear.model.arrangement import CCP
from fastclear.model.days import DAY
from fastclear.model.history import Parts, first_pnl, history_rows
from fastclear.model.positions import Floats, add_up
from fastclear.model.roster import Roster

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class Book(NamedTuple):
    """A row for each account, in the order of the CCP's table. A blank margin is NaN.

    `notional` is [account, class], and `pnl` is [account, day] over the scenario's days.
    """

    names: list[str]
    by_name: NDArray[np.int64]  # the rows in the order of their names
    member: NDArray[np.int64]
    is_client: NDArray[np.bool_]
    ported: NDArray[np.bool_]
    initial_margin: Floats
    notional: "csr_array"
    pnl: Floats | None


def book_of(scenario: Parts, ccp: CCP, whole: bool = False) -> Book | None:
    """A CCP's accounts on the scenario's date, or None if it only clears routed trades.

    With `whole`, `pnl` runs over the days of the whole history, and is NaN on any that it lacks.
    """
    ccp = ccp._on(scenario.market._date)
    if (table := ccp.accounts) is None:
        return None
    accounts = Roster("account", table["account"].to_pylist())
    classes = Roster("asset class", scenario.market.class_names)
    is_client = pc.equal(table["kind"], "client").to_numpy()
    return Book(
        names=accounts.names,
        by_name=np.asarray(pc.sort_indices(table["account"]), np.int64),
        member=Roster("member", scenario.market.member_names).rows_of(table["member"]),
        is_client=is_client,
        ported=is_client & table["ported"].fill_null(ccp.port_clients).to_numpy(),
        initial_margin=table["initial_margin"].to_numpy(),
        notional=_notional(ccp.positions, accounts, classes),
        pnl=None if ccp.pnl is None else _pnl(scenario, ccp, accounts, whole),
    )


def _notional(positions: pa.Table | None, accounts: Roster, classes: Roster) -> "csr_array":
    from scipy.sparse import csr_array

    shape = len(accounts.names), len(classes.names)
    if positions is None or not len(positions):
        return csr_array(shape)
    row = accounts.rows_of(positions["account"]).astype(np.int32)
    column = classes.rows_of(positions["asset_class"]).astype(np.int32)
    amount = positions["notional"].to_numpy()
    notional = csr_array((amount, (row, column)), shape=shape)
    if notional.nnz < len(amount):
        _, notional.data, _ = add_up(row.astype(np.int64) * shape[1] + column, amount)
    notional.eliminate_zeros()
    return notional


def _pnl(scenario: Parts, ccp: CCP, accounts: Roster, whole: bool) -> Floats:
    if scenario.history is None:
        dated = first_pnl(scenario, whole)
    else:
        dated = history_rows(scenario, whole=whole).table
    assert dated is not None
    day = Roster("day", ccp.pnl[DAY].to_pylist()).rows_of(dated[DAY])
    pnl = np.zeros((len(accounts.names), len(day)))
    for name, column in zip(ccp.pnl.column_names[1:], ccp.pnl.columns[1:], strict=True):
        pnl[accounts.row(name)] = column.to_numpy()[day]
    pnl[:, day < 0] = np.nan
    return pnl


def liquidation_of(scenario: Parts, ccp: CCP) -> tuple[Floats, Floats] | None:
    """Each class's rate and threshold for the cost of closing out. An unlisted class costs 0."""
    if (table := ccp.liquidation) is None:
        return None
    classes = Roster("asset class", scenario.market.class_names)
    rate, threshold = np.zeros((2, len(classes.names)))
    at = classes.rows_of(table["asset_class"])
    rate[at] = table["rate"].to_numpy()
    threshold[at] = table["threshold"].to_numpy()
    return rate, threshold


def contributions_of(scenario: Parts, ccp: CCP) -> Floats | None:
    """Each member's given contribution, with NaN where it is left to the rule."""
    ccp = ccp._on(scenario.market._date)
    if ccp.waterfall is None or (table := ccp.waterfall.contributions) is None:
        return None
    members = Roster("member", scenario.market.member_names)
    given = np.full(len(members.names), np.nan)
    given[members.rows_of(table["member"])] = table["default_fund"].to_numpy()
    return given
