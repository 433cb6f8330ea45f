"""Loss allocation at CCPs: down each one's table of layers, and across links."""

from fastclear.kernels.job import CAPITAL, FUND_MULTIPLE, GAINS_SHARE, CCPs
from fastclear.kernels.workspace import COVERED, GAINS, ROOM, STAKE, PathLosses
from fastclear.runtime.jit import inline, stage
from fastclear.runtime.simd import (
    LANES,
    Vector,
    doubles,
    lanes_set,
    load,
    lowest_bit,
    positive,
    store,
    total,
)

# Only a ring of CCPs without resources can pass a loss round for this long. It stays uncovered.
_MOST_PASSES = 10_000


@inline
def _weights(ccps: CCPs, losses: PathLosses, ccp: int, basis: int, at: int) -> Vector:
    """The STAKE or GAINS of 16 members; zero for defaulters."""
    if basis == STAKE:
        weight = load(ccps.stake, (ccp, at))
    else:
        weight = positive(0 - load(losses.owed, (ccp, at)))
    return weight * load(losses.alive, at)


@inline
def sum_weights(ccps: CCPs, losses: PathLosses, ccp: int, basis: int) -> float:
    weights = doubles(0)
    for at in range(0, len(losses.alive), LANES):
        weights += _weights(ccps, losses, ccp, basis, at)
    return total(weights)


@inline
def _from_fund(multiple: float, stake: float) -> float:
    """The multiple may be infinite, and still yields nothing if no survivor has a stake."""
    return multiple * stake if stake > 0 else 0.0


@inline
def passing(ccps: CCPs, ccp: int, loss: float, resources: float) -> float:
    """How much of a loss gets past some of a CCP's resources. Nothing does at a tie."""
    excess = loss - resources
    return excess if excess > ccps.tie[ccp] + ccps.tie_share * loss else 0.0


@stage
def _charge(ccps: CCPs, losses: PathLosses, ccp: int, line: int, basis: int, loss: float) -> None:
    """Share a loss among the survivors, pro rata to their STAKE or GAINS."""
    rate = loss / losses.flow[ccp, basis]
    losses.line_used[line] = losses.any_line_used[ccps.arrangement[ccp]] = True
    for at in range(0, len(losses.alive), LANES):
        share = _weights(ccps, losses, ccp, basis, at) * rate
        store(losses.shared, (line, at), load(losses.shared, (line, at)) + share)


@inline
def _walk_layers(ccps: CCPs, losses: PathLosses, ccp: int) -> None:
    """Pass the covered loss down the layers. Each one's use is split pro rata to its parts."""
    left = loss = losses.flow[ccp, COVERED]
    layer = ccps.layer_start[ccp]
    above = 0.0
    losses.flow[ccp, COVERED] = 0
    while left > 0 and layer < ccps.layer_start[ccp + 1]:
        capital = ccps.layers[layer, CAPITAL]
        line = ccps.line[layer]
        fund = _from_fund(ccps.layers[layer, FUND_MULTIPLE], losses.flow[ccp, STAKE])
        gains = ccps.layers[layer, GAINS_SHARE] * losses.flow[ccp, GAINS]
        size = capital + fund + gains
        losses.layer_use[layer] = use = min(left, size)
        if capital > 0:
            losses.capital_use[layer] = use * (capital / size)
        if fund > 0:
            _charge(ccps, losses, ccp, line, STAKE, use if fund == size else use * (fund / size))
        if gains > 0:
            _charge(ccps, losses, ccp, line, GAINS, use * (gains / size))
        above += size
        left = passing(ccps, ccp, loss, above)
        layer += 1


@inline
def _take_in(ccps: CCPs, losses: PathLosses, ccp: int, loss: float) -> None:
    covered = min(loss, losses.flow[ccp, ROOM])
    losses.flow[ccp, ROOM] -= covered
    losses.flow[ccp, COVERED] += covered
    losses.uncovered[ccp] += passing(ccps, ccp, loss, covered)


@stage
def _cross_links(ccps: CCPs, losses: PathLosses, a: int) -> None:
    """Pass uncovered losses on, pro rata to what is owed beyond margin, until nothing changes."""
    links = range(ccps.link_start[a], ccps.link_start[a + 1])
    for link in links:
        owed = doubles(0)
        for at in range(0, len(losses.alive), LANES):
            owed += load(losses.owed, (len(losses.unpaid_at_ccp) + link, at))
        # What the near CCP's members owe on linked trades, it owes in turn to the far one.
        value = -total(owed)
        held, posted = ccps.link_margin[link, 1], ccps.link_margin[link, 0]
        losses.link_due[link] = max(value - held, 0) + min(value + posted, 0)
    for _ in range(_MOST_PASSES):
        moved = False
        for ccp in range(ccps.ccp_start[a], ccps.ccp_start[a + 1]):
            uncovered = losses.uncovered[ccp]
            due = 0.0
            for link in links:
                if ccps.link_ends[link, int(losses.link_due[link] > 0)] == ccp:
                    due += abs(losses.link_due[link])
            if uncovered <= 0 or due <= 0:
                continue
            moved = True
            part = min(uncovered / due, 1.0)
            losses.uncovered[ccp] = passing(ccps, ccp, uncovered, due)
            for link in links:
                debtor = int(losses.link_due[link] > 0)
                if ccps.link_ends[link, debtor] == ccp:
                    failed = losses.link_due[link] * part
                    losses.link_due[link] -= failed
                    losses.link_loss[link, 1 - debtor] += abs(failed)
                    _take_in(ccps, losses, ccps.link_ends[link, 1 - debtor], abs(failed))
        if not moved:
            return


@inline
def _open(ccps: CCPs, losses: PathLosses, ccp: int, with_gains: bool) -> None:
    """Size up a CCP's layers, and set its own loss against them.

    Without gains, only the layers above the first that needs them count.
    """
    stake = sum_weights(ccps, losses, ccp, STAKE)
    gains = 0.0
    layer, end = ccps.layer_start[ccp], ccps.first_haircut[ccp]
    if with_gains and end < ccps.layer_start[ccp + 1]:
        gains = sum_weights(ccps, losses, ccp, GAINS)
        end = ccps.layer_start[ccp + 1]
    capital = multiple = share = 0.0
    while layer < end:
        capital += ccps.layers[layer, CAPITAL]
        multiple += ccps.layers[layer, FUND_MULTIPLE]
        share += ccps.layers[layer, GAINS_SHARE]
        layer += 1
    losses.flow[ccp, STAKE], losses.flow[ccp, GAINS] = stake, gains
    losses.flow[ccp, ROOM] = capital + _from_fund(multiple, stake) + share * gains
    losses.flow[ccp, COVERED] = losses.uncovered[ccp] = 0
    _take_in(ccps, losses, ccp, losses.unpaid_at_ccp[ccp])


@stage
def allocate(ccps: CCPs, losses: PathLosses, a: int, all_valued: bool) -> bool:
    """Share out the losses of arrangement `a`'s CCPs.

    Few paths get as far as gains or links, which need every member's positions valued. On such a
    path, unless `all_valued`, this charges nobody and returns False.
    """
    own = range(ccps.ccp_start[a], ccps.ccp_start[a + 1])
    deep = False
    for ccp in own:
        if losses.unpaid_at_ccp[ccp] > 0:
            _open(ccps, losses, ccp, False)
            if losses.uncovered[ccp] > 0:
                deep |= ccps.first_haircut[ccp] < ccps.layer_start[ccp + 1] or ccps.linked[ccp]
    if deep:
        if not all_valued:
            return False
        for ccp in own:
            _open(ccps, losses, ccp, True)
        _cross_links(ccps, losses, a)
    for ccp in own:
        _walk_layers(ccps, losses, ccp)
    return True


@stage
def undo_allocation(ccps: CCPs, losses: PathLosses, a: int) -> None:
    """Take back what `allocate` charged, so that it can start again with more defaulters."""
    for line in range(ccps.line_start[a], ccps.line_start[a + 1]):
        for at in range(0, len(losses.alive), LANES):
            store(losses.shared, (line, at), 0)
    for ccp in range(ccps.ccp_start[a], ccps.ccp_start[a + 1]):
        losses.uncovered[ccp] = 0
        for layer in range(ccps.layer_start[ccp], ccps.layer_start[ccp + 1]):
            losses.layer_use[layer] = losses.capital_use[layer] = 0
    for link in range(ccps.link_start[a], ccps.link_start[a + 1]):
        losses.link_loss[link, 0] = losses.link_loss[link, 1] = 0


@stage
def spread_contagion(ccps: CCPs, losses: PathLosses, a: int, round: int) -> int:
    """Mark the survivors whose losses pass their breaking point, and their groups. Count them."""
    later_defaults = 0
    for at in range(0, len(losses.alive), LANES):
        loss = load(losses.bilateral, (a, at))
        for line in range(ccps.line_start[a], ccps.line_start[a + 1]):
            loss += load(losses.shared, (line, at))
        lanes = lanes_set(loss * load(losses.alive, at) > load(ccps.breaking_point, at))
        while lanes:
            member = at + lowest_bit(lanes)
            lanes &= lanes - 1
            while losses.alive[member]:
                losses.alive[member] = 0
                losses.contagion_round[a, member] = round
                later_defaults += 1
                member = ccps.next_in_group[member]
    return later_defaults
