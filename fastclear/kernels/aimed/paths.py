"""Draw a block of paths, each aimed at one way for a CCP to lose, and weigh them.

A path draws a state, then an aim in proportion to strength times probability in that state, and
then all else given that the aim is met. Its weight is the state's, times the sum of strength times
probability over all aims, over the sum of the strengths of the aims that it meets.

A deep layer takes several defaults at once. So on some paths the other debtors' chances of default
are raised too, and the weight allows for that.
"""

import math

from fastclear.kernels.aimed.records import (
    BAND,
    CLIENT,
    FACTOR,
    HOUSE,
    LEVEL,
    LINK,
    LOG_THRESHOLD,
    MARKET,
    MARKET_WIDTH,
    ON_CLUSTER,
    ON_MARKET,
    ON_OWN,
    ON_STATE,
    SHRINK,
    SHRINK_WIDTH,
    SIGN,
    SLOPE,
    STEEPNESS,
    STRENGTH,
    Aims,
    Block,
    Matrix,
    Pool,
)
from fastclear.kernels.random.philox import philox
from fastclear.kernels.random.variates import exp, log, normal_cdf, normal_pair, uniform
from fastclear.kernels.settle.unpaid import left_unpaid, toward_debt
from fastclear.runtime.jit import inline, stage
from fastclear.runtime.records import Array
from fastclear.runtime.simd import (
    WIDE,
    Vector,
    choose,
    doubles,
    floats,
    fma,
    lanes_set,
    load_wide,
    positive,
    sqrt,
    store,
    where,
    wide_floats,
    wide_numbers,
    wide_words,
)

# A pool's streams of random words, counted from `Pool.stream`.
STREAMS = 5
_STATE, _LATENT, _VALUES, _FORCED_LATENT, _FORCED_FORM = range(STREAMS)
# `normal_cdf` stops falling a little beyond this, so an aim that is further out is never taken.
_FAR = 12.0
_UNSET = 1e30
# The share of paths with raised chances; the defaults that this adds; and the highest such chance.
_RAISED = 0.25
_MORE_DEFAULTS = 2.5
_HIGHEST = 0.6
# A chance below this is left alone, so that a ratio of chances fits in a float32 with room.
_LEAST_RAISED = 1e-15


@inline
def _words(pool: Pool, first: int, item: int, stream: int) -> tuple[Vector, ...]:
    return philox(wide_numbers() + first, first >> 32, item, pool.stream + stream, pool.seed)


@stage
def _fill_normals(pool: Pool, out: Array, first: int, stream: int) -> None:
    for row in range(0, len(out), 2):
        radius, angle, _, _ = _words(pool, first, row, stream)
        one, other = normal_pair(uniform(radius), angle)
        store(out, row, one)
        store(out, row + 1, other)


@stage
def _draw_above(pool: Pool, block: Block, first: int, row: int) -> None:
    """Replace the bounds in a row of `forced` with normals above them, by Robert's (1995) rule."""
    bound = load_wide(block.forced, row)
    drawn = wide_floats(_UNSET)
    trial = 0
    rate = (bound + sqrt(fma(bound, bound, 4))) * 0.5
    while lanes_set(drawn > _UNSET / 2):
        one, two, _, _ = _words(pool, first, trial, _FORCED_LATENT + row)
        plain = normal_pair(uniform(one), two)[0]
        far = bound - log(uniform(one)) / rate
        far = where(log(uniform(two)) * -2 > (far - rate) * (far - rate), far, _UNSET)
        plain = where(plain > bound, plain, _UNSET)
        drawn = where(drawn > _UNSET / 2, where(bound > -0.47, far, plain), drawn)
        trial += 1
    store(block.forced, row, drawn)


@stage
def _draw_states(pool: Pool, aims: Aims, block: Block, first: int) -> None:
    """One state from each 64th of the proposal, evenly spread within its cell."""
    place, along_market, along_shrink, _ = _words(pool, first, 0, _STATE)
    store(block.uniforms, 0, uniform(place))
    store(block.uniforms, 1, uniform(along_market))
    store(block.uniforms, 2, uniform(along_shrink))
    cell = 0
    cells = aims.cells
    for p in range(WIDE):
        target = (p + block.uniforms[0, p]) / WIDE
        left = len(cells) - cell
        while left > 1:
            half = left >> 1
            cell += choose(aims.cumulative[cell + half - 1] < target, half, 0)
            left -= half
        market = cells[cell, MARKET] + cells[cell, MARKET_WIDTH] * block.uniforms[1, p]
        shrink = cells[cell, SHRINK] + cells[cell, SHRINK_WIDTH] * block.uniforms[2, p]
        power = pool.dof * (2 * shrink - math.expm1(2 * shrink)) - market * market
        block.weight[p] = cells[cell, FACTOR] * math.exp(power / 2)
        block.market[p] = market
        block.shrink[p] = shrink
        block.day[p] = aims.day[cell]


@inline
def _below(bound: Vector) -> Vector:
    return where(bound > -_FAR, normal_cdf(bound), 0)


@inline
def _form_bound(aims: Aims, block: Block, aim: int) -> Vector:
    level = aims.rules[aim, LEVEL] / load_wide(block.scale, 0)
    return level - load_wide(block.market, 0) * aims.rules[aim, SLOPE]


@inline
def _times_counted(aims: Aims, block: Block, aim: int) -> Vector:
    """Under a history the day settles whether an aim's debt is there, and how large it is."""
    excess = load_wide(block.beyond, aims.form[aim]) - aims.rules[aim, LEVEL]
    return where(excess > 0, fma(excess, aims.rules[aim, SLOPE], 1), 0)


@stage
def weigh_aims(pool: Pool, aims: Aims, block: Block) -> None:
    """Each aim's strength times its probability in the block's states, and their sum."""
    market = load_wide(block.market, 0)
    shrink = load_wide(block.shrink, 0)
    groups = pool.groups
    if pool.value_scale:
        store(block.scale, 0, exp(0 - shrink) * pool.value_scale)
    for g in range(len(groups)):
        threshold = exp(shrink + groups[g, LOG_THRESHOLD]) * groups[g, SIGN]
        bound = (threshold - market * groups[g, ON_STATE]) * groups[g, STEEPNESS]
        store(block.bound, g, bound)
        store(block.chance, g, _below(bound))
    if len(pool.unpaid):
        for p in range(WIDE):
            for membership in range(len(block.beyond)):
                block.beyond[membership, p] = pool.unpaid[block.day[p], membership]
    mass = wide_floats(0)
    for aim in range(len(aims.group)):
        if len(pool.unpaid):
            given = _times_counted(aims, block, aim)
        else:
            given = _below(0 - _form_bound(aims, block, aim))
        chance = load_wide(block.chance, aims.group[aim]) * aims.rules[aim, STRENGTH]
        store(block.masses, aim, chance * given)
        mass += chance * given
    store(block.mass, 0, mass)


@stage
def _choose_aims(pool: Pool, aims: Aims, block: Block, first: int) -> None:
    """Pick each path's aim, and draw the two normals that make it come true."""
    before = wide_floats(0)
    chosen = wide_words(0)
    target = uniform(_words(pool, first, 1, _STATE)[0]) * load_wide(block.mass, 0)
    for aim in range(len(aims.group)):
        chosen = where(before < target, wide_words(aim), chosen)
        before += load_wide(block.masses, aim)
    store(block.chosen, 0, chosen)
    for p in range(WIDE):
        rules = aims.rules
        aim = block.chosen[p]
        bound = rules[aim, LEVEL] / block.scale[p] - rules[aim, SLOPE] * block.market[p]
        # A state in which no aim can be met has no weight, but its draws must still end.
        block.forced[0, p] = min(max(-block.bound[aims.group[aim], p], -_FAR), _FAR)
        block.forced[1, p] = min(max(bound, -_FAR), _FAR)
    _draw_above(pool, block, first, 0)
    if not len(pool.unpaid):
        _draw_above(pool, block, first, 1)


@stage
def _draw_latent(pool: Pool, aims: Aims, block: Block, first: int) -> None:
    """Normals given one sum of them are free normals, moved along that sum's loadings."""
    groups = pool.groups
    latent = block.latent
    _fill_normals(pool, latent, first, _LATENT)
    for p in range(WIDE):
        g = aims.group[block.chosen[p]]
        free = groups[g, ON_MARKET] * latent[0, p] + groups[g, ON_CLUSTER] * latent[1, p]
        for factor in range(pool.sector.shape[1]):
            free += pool.on_sector[g, factor] * latent[pool.sector[g, factor], p]
        move = -block.forced[0, p] - free - groups[g, ON_OWN] * latent[2 + g, p]
        latent[0, p] += move * groups[g, ON_MARKET]
        latent[1, p] += move * groups[g, ON_CLUSTER]
        latent[2 + g, p] += move * groups[g, ON_OWN]
        for factor in range(pool.sector.shape[1]):
            latent[pool.sector[g, factor], p] += move * pool.on_sector[g, factor]


@stage
def _find_defaults(pool: Pool, block: Block, first: int) -> None:
    """Given the shared normals, groups default independently. Raise the chances of debtors."""
    groups = pool.groups
    latent = block.latent
    ratio = block.ratio
    for g in range(len(groups)):
        store(ratio, g, wide_floats(0))
    for venue in range(len(block.unpaid)):
        for member in range(len(pool.group)):
            g = pool.group[member]
            debt = floats(load_wide(block.debt, pool.first_membership[venue] + member))
            store(ratio, g, load_wide(ratio, g) + debt)
    everyone = wide_floats(1e-30)
    for g in range(len(groups)):
        store(ratio, g, sqrt(load_wide(ratio, g)))
        everyone += load_wide(ratio, g)
    per_debt = _MORE_DEFAULTS / everyone
    product = doubles(wide_floats(1))
    is_raised = uniform(_words(pool, first, 2, _STATE)[0]) < _RAISED
    for g in range(len(groups)):
        room = load_wide(block.bound, g) - load_wide(latent, 0) * groups[g, ON_MARKET]
        room = room - load_wide(latent, 1) * groups[g, ON_CLUSTER]
        for factor in range(pool.sector.shape[1]):
            room = room - load_wide(latent, pool.sector[g, factor]) * pool.on_sector[g, factor]
        own = load_wide(latent, 2 + g)
        raised = load_wide(ratio, g) * per_debt
        survives = where(own * groups[g, ON_OWN] < room, wide_floats(0), 1)
        change = wide_floats(1)
        if lanes_set(raised > 0):
            chance = _below(room / max(groups[g, ON_OWN], 1e-12))
            raised = where(raised < _HIGHEST, raised, _HIGHEST)
            raised = where(chance > _LEAST_RAISED, where(raised > chance, raised, 0), 0)
            survives = where(is_raised, where(normal_cdf(own) < raised, 0, survives), survives)
            change = where(survives > 0, (1 - raised) / (1 - chance), raised / chance)
            change = where(raised > 0, change, 1)
            product = product * doubles(change)
        store(block.survives, g, survives)
        store(ratio, g, change)
    store(block.product, 0, product)


@stage
def _multiply(matrix: Matrix, normals: Array, out: Array) -> None:
    normal = matrix.normal
    loading = matrix.loading
    for band in range(len(matrix.start) - 1):
        first = second = third = fourth = wide_floats(0)
        for entry in range(matrix.start[band], matrix.start[band + 1]):
            drawn = load_wide(normals, normal[entry])
            first = fma(drawn, loading[entry, 0], first)
            second = fma(drawn, loading[entry, 1], second)
            third = fma(drawn, loading[entry, 2], third)
            fourth = fma(drawn, loading[entry, 3], fourth)
        store(out, BAND * band, first)
        store(out, BAND * band + 1, second)
        store(out, BAND * band + 2, third)
        store(out, BAND * band + 3, fourth)


@stage
def _draw_values(pool: Pool, aims: Aims, block: Block, first: int) -> None:
    forms = aims.forms
    normals = block.normals
    _fill_normals(pool, normals, first, _VALUES)
    for p in range(WIDE):
        band, row = divmod(forms.place[aims.form[block.chosen[p]]], BAND)
        move = block.forced[1, p]
        for entry in range(forms.start[band], forms.start[band + 1]):
            move -= forms.loading[entry, row] * normals[forms.normal[entry], p]
        for entry in range(forms.start[band], forms.start[band + 1]):
            normals[forms.normal[entry], p] += move * forms.loading[entry, row]
    _multiply(forms, normals, block.forms)
    _multiply(pool.accounts, normals, block.accounts)


@stage
def _value_accounts(pool: Pool, block: Block) -> None:
    """Each membership's debt beyond margins and its gains, by the rules of `plan/accounts.py`."""
    for membership in range(len(block.beyond)):
        store(block.beyond, membership, wide_floats(0))
        store(block.gains, membership, wide_floats(0))
    for account in range(len(pool.membership)):
        membership, kind = pool.membership[account], pool.kind[account]
        owed = load_wide(block.accounts, pool.accounts.place[account])
        owed = fma(load_wide(block.market, 0), pool.on_market[account], owed)
        owed = owed * load_wide(block.scale, 0)
        gain = 0 - owed if kind == LINK else positive(0 - owed)
        store(block.gains, membership, load_wide(block.gains, membership) + gain)
        if kind == HOUSE or kind == CLIENT:  # noqa: SIM109
            excess = toward_debt(owed - pool.held[account], wide_words(kind) < CLIENT)
            store(block.beyond, membership, load_wide(block.beyond, membership) + excess)
    for venue in range(len(block.unpaid)):
        for member in range(len(pool.group)):
            membership = pool.first_membership[venue] + member
            excess = load_wide(block.beyond, membership) - pool.contribution[venue, member]
            debt = left_unpaid(excess, pool.loss_given_default[member])
            store(block.debt, membership, doubles(debt))


@stage
def _weigh_paths(pool: Pool, aims: Aims, block: Block) -> None:
    """An aim's own group defaults anyway, so its ratio is taken out of the product again."""
    met = met_raised = wide_floats(0)
    for aim in range(len(aims.group)):
        g = aims.group[aim]
        strength = (1 - load_wide(block.survives, g)) * aims.rules[aim, STRENGTH]
        if len(pool.unpaid):
            strength = strength * _times_counted(aims, block, aim)
        else:
            form = load_wide(block.forms, aims.forms.place[aims.form[aim]])
            strength = where(form > _form_bound(aims, block, aim), strength, 0)
        met += strength
        met_raised += strength / load_wide(block.ratio, g)
    store(block.met, 0, met)
    store(block.met, 1, met_raised)
    for p in range(WIDE):
        # Rounding can leave a path a hair short of its own aim.
        own = aims.rules[block.chosen[p], STRENGTH]
        g = aims.group[block.chosen[p]]
        density = _RAISED * block.product[p] * max(block.met[1, p], own / block.ratio[g, p])
        density += (1 - _RAISED) * max(block.met[0, p], own)
        block.weight[p] = block.weight[p] * block.mass[p] / density


@inline
def left_by(pool: Pool, block: Block, venue: int, member: int) -> Vector:
    """What the member leaves unpaid at a CCP."""
    debt = load_wide(block.debt, pool.first_membership[venue] + member)
    return where(load_wide(block.survives, pool.group[member]) > 0, 0, debt)


@stage
def draw_block(pool: Pool, aims: Aims, block: Block, number: int) -> None:
    """Fill in who survives, what each membership owes or gains, and the weights."""
    first = number * WIDE
    _draw_states(pool, aims, block, first)
    weigh_aims(pool, aims, block)
    _choose_aims(pool, aims, block, first)
    _draw_latent(pool, aims, block, first)
    if len(pool.unpaid):
        for p in range(WIDE):
            for membership in range(len(block.gains)):
                block.gains[membership, p] = pool.gains[block.day[p], membership]
                block.debt[membership, p] = pool.unpaid[block.day[p], membership]
    else:
        _draw_values(pool, aims, block, first)
        _value_accounts(pool, block)
    _find_defaults(pool, block, first)
    _weigh_paths(pool, aims, block)
