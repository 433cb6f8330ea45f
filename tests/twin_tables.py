"""The twin's paths, filed under the cells of the tables that `simulate` fills."""

import numpy as np
from twin import MEMBER_LAYERS, layer_rules


def _accounts(name, cleared, c):
    """{labels in the table of accounts: row}"""
    sets, members, ccp = cleared.ccps[c], cleared.twin.names, cleared.rules.ccps[c].name
    rows, found = {*sets.rows.values(), *np.flatnonzero(sets.deviation)} if sets.rows else (), {}
    for row in rows:
        member = members[sets.holder[row]]
        account = " + ".join(sorted(x for x in sets.rows if sets.rows[x] == row)) or member
        found[name, member, ccp, account] = row
    return found


def exact_cells(twin):
    """{(table, row's labels, column): value}, for what needs no paths."""
    cells = {}
    for name, cleared in twin.arrangements.items():
        for column, values in zip(
            ("initial_margin", "default_fund"), cleared.posted(), strict=True
        ):
            cells["totals", (name,), column] = values.sum()
            for member, value in zip(twin.names, values, strict=True):
                cells["members", (name, member), column] = value
        ccps = cleared.rules.ccps
        for c, (ccp, sets) in enumerate(zip(ccps, cleared.ccps, strict=True)):
            held = sets.margin.sum()
            for link, ends in zip(cleared.links, cleared.ends, strict=True):
                if c in ends:
                    partner = ccps[sum(ends) - c].name
                    posted = link.margin[0], link.counter_margin[0]
                    cells["links", (name, ccp.name, partner), "initial_margin"] = posted[
                        ends.index(c)
                    ]
                    held += posted[1 - ends.index(c)]
            for labels, row in _accounts(name, cleared, c).items():
                cells["accounts", labels, "initial_margin"] = sets.margin[row]
                cells["accounts", labels, "liquidation_cost"] = sets.liquidation[row]
            cells["ccps", (name, ccp.name), "initial_margin"] = held
            cells["ccps", (name, ccp.name), "default_fund"] = sets.fund
            for layer, parts in layer_rules(ccp.waterfall).items() if ccp.waterfall else ():
                if not parts[2]:
                    size = parts[0] + parts[1] * sets.fund
                    cells["layers", (name, ccp.name, layer), "size"] = size
    return cells


def sampled_cells(twin, paths, seed):
    """{(table, row's labels, column): a value on each path}, whose mean the cell estimates."""
    positions, defaulted = twin.draw(paths, np.random.default_rng(seed))
    cells, days, defaults = {}, [], defaulted.sum(axis=1)
    for count in range(1, len(twin.names) + 1):
        cells["defaults", (count,), "probability"] = defaults >= count
    for name, cleared in twin.arrangements.items():
        values = cleared.value(positions)
        days.append(cleared.settle(values, defaulted))
        cells |= loss_cells(name, cleared, days[-1], days[0])
        cells |= _exposure_cells(name, cleared, values)
        for i, member in enumerate(() if twin.scenario.contagion else twin.names):
            cells["members", (name, member), "loss_if_survives"] = (
                days[-1].loss[:, i] * ~defaulted[:, i] / np.mean(~defaulted[:, i])
            )
    return cells


def loss_cells(name, cleared, day, baseline):
    cells, ccps = {}, [ccp.name for ccp in cleared.rules.ccps]
    layers = {layer for use in day.uses for layer in use} & set(MEMBER_LAYERS)
    for waterfall in filter(None, (ccp.waterfall for ccp in cleared.rules.ccps)):
        layers |= {layer for layer, parts in layer_rules(waterfall).items() if any(parts[1:])}
    for i, member in enumerate(cleared.twin.names):
        cells["members", (name, member), "expected_loss"] = day.loss[:, i]
        cells["members", (name, member), "bilateral_loss"] = day.bilateral[:, i]
        cells["members", (name, member), "ccp_loss"] = day.shared[:, i]
        cells["comparison", (name, member), "change"] = day.loss[:, i] - baseline.loss[:, i]
        for layer in layers:
            lost = day.by_layer[layer][:, i]
            cells["member_layers", (name, member, layer), "expected_loss"] = lost
    for group in set(cleared.twin.group) if cleared.twin.scenario.market.group_by else ():
        inside = np.array(cleared.twin.group) == group
        cells["groups", (name, group), "expected_loss"] = day.loss @ inside
        cells["groups", (name, group), "expected_unpaid"] = day.left_by @ inside
    for c, short in enumerate(day.short):
        for labels, row in _accounts(name, cleared, c).items():
            cells["accounts", labels, "beyond_margin"] = short[:, row]
    cells["totals", (name,), "expected_loss"] = day.loss.sum(axis=1)
    cells["totals", (name,), "change"] = (day.loss - baseline.loss).sum(axis=1)
    cells["totals", (name,), "expected_unpaid"] = day.unpaid
    for ccp, own, uses, capital in zip(ccps, day.own, day.uses, day.capital_uses, strict=True):
        cells["ccps", (name, ccp), "expected_loss"] = own
        for layer, use in uses.items():
            cells["layers", (name, ccp, layer), "probability"] = use > 0
            cells["layers", (name, ccp, layer), "expected_use"] = use
            cells["layers", (name, ccp, layer), "ccp_capital_use"] = capital[layer]
    for (to, by), amount in day.crossed.items():
        cells["links", (name, ccps[to], ccps[by]), "probability"] = amount > 0
        cells["links", (name, ccps[to], ccps[by]), "expected_loss"] = amount
    if cleared.twin.scenario.contagion:
        cells["contagion", (name,), "probability"] = day.rounds > 0
        cells["contagion", (name,), "expected_defaults"] = day.later_defaults.sum(axis=1)
        cells["contagion", (name,), "expected_rounds"] = day.rounds
        cells["contagion", (name,), "expected_unpaid"] = day.later_unpaid
    return cells


def _exposure_cells(name, cleared, values):
    cells, ccps = {}, [ccp.name for ccp in cleared.rules.ccps]
    for margined, column in enumerate(("mean_before_margin", "mean_after_margin")):
        members, at_ccps, links = cleared.exposures(values, margined)
        parties = [
            ("members", "member_exposures", (name, member), exposure)
            for member, exposure in zip(cleared.twin.names, members.T, strict=True)
        ]
        parties += [
            ("ccps", "ccp_exposures", (name, ccp), exposure)
            for ccp, exposure in zip(ccps, at_ccps, strict=True)
        ]
        parties += [
            ("links", "link_exposures", (name, ccps[to], ccps[by]), exposure)
            for (to, by), exposure in links.items()
        ]
        for exact_table, table, labels, exposure in parties:
            cells[table, labels, column] = exposure
            if margined:
                cells[exact_table, labels, "expected_exposure"] = exposure
    for c, (sets, value) in enumerate(zip(cleared.ccps, values.ccps, strict=True)):
        for labels, row in _accounts(name, cleared, c).items():
            exposure = np.maximum(-value[:, row] - sets.margin[row], 0)
            cells["accounts", labels, "expected_exposure"] = exposure
    cells["totals", (name,), "expected_exposure"] = members.sum(axis=1)
    return cells
