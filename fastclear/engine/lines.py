"""The layers in which members bear losses. Those of one name and arrangement form a *line*."""

from collections.abc import Iterator

from fastclear.plan.parts import ArrangementPlan, CCPPlan


def member_layers(ccp: CCPPlan) -> Iterator[str]:
    """Every layer but the CCP's own. An empty one counts, once members have begun to pay."""
    begun = False
    for layer in ccp.layers:
        pays = bool(layer.fund_multiple or layer.gains_share)
        begun |= pays
        if pays or (begun and not layer.ccp_capital):
            yield layer.name


def line_names(arrangement: ArrangementPlan) -> list[str]:
    """In the order of the waterfalls, after the sharing at any CCP that has none."""
    ccps = sorted(arrangement.ccps, key=lambda ccp: ccp.spec.waterfall is not None)
    return list(dict.fromkeys(name for ccp in ccps for name in member_layers(ccp)))
