"""The tables of `fc.compare`."""

import pyarrow as pa

from fastclear.results import tables
from fastclear.results.tables import ARRANGEMENT, CCP, MEMBER, column, estimate

TOTALS = pa.schema(
    [
        ARRANGEMENT,
        *estimate("expected_unpaid", "what defaulters leave unpaid, whoever bears it"),
        *estimate("expected_loss", "the part that members bear"),
        *estimate("ccp_capital", "the part that CCPs meet with their own money"),
        *estimate("uncovered", "the part that passes every layer, which nobody is bound to bear"),
        *estimate("loss_if_survives", "the sum over members of their loss_if_survives"),
        *estimate("unpaid_change", "expected_unpaid less the first arrangement's"),
        *estimate("change", "expected_loss less the first arrangement's"),
        column("initial_margin", "margin that all members post"),
        column("default_fund", "all default funds"),
        column("cost", "all members' yearly cost of collateral and capital"),
    ]
)
MEMBERS = pa.schema(
    [
        ARRANGEMENT,
        MEMBER,
        *estimate("expected_loss", "expected loss from others' defaults"),
        *estimate("bilateral_loss", "the part lost on bilateral netting sets"),
        *estimate("ccp_loss", "the part lost through CCPs' loss sharing"),
        *estimate("loss_if_survives", "expected loss, given that the member does not default"),
        *estimate("loss_var", "tail_confidence quantile of the loss"),
        *estimate("loss_es", "expected shortfall of the loss at tail_confidence"),
        column("initial_margin", "margin that the member posts"),
        column("default_fund", "its contributions to default funds"),
        column("cost", "its yearly cost of collateral and capital"),
    ]
)
COMPARISON = pa.schema(
    [
        *tables.COMPARISON,
        *estimate("share_of_networks", "of the networks tried, where the change points this way"),
    ]
)
LAYERS = tables.LAYERS
CHANCES = pa.schema(
    [
        ARRANGEMENT,
        CCP,
        MEMBER,
        *estimate("any_contribution", "chance that it survives and loses some of its contribution"),
        *estimate("whole_contribution", "chance that it survives and loses all of it"),
        *estimate("assessment", "chance that it survives and is called for more"),
    ]
)
TABLES = {
    "totals": TOTALS,
    "members": MEMBERS,
    "comparison": COMPARISON,
    "layers": LAYERS,
    "chances": CHANCES,
}
