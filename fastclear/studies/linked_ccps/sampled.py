"""What the study simulates: the paper's exposures, and losses that a link carries abroad."""

from functools import cache

import pyarrow as pa

import fastclear as fc
from fastclear.show.catalogue import Kind, column, estimate
from fastclear.show.declared import Declared, rows_with
from fastclear.studies.figures import Points
from fastclear.studies.kit import StudyResult
from fastclear.studies.linked_ccps.market import (
    ARRANGEMENTS,
    FOREIGN,
    arrangements,
    market,
    rows_of,
    scenario,
)

DOMESTIC = 7
LINK_CONFIDENCES = (0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99)


class LinkedCcpsResult(StudyResult):
    """What `run` returns."""

    simulated_exposures = Declared(
        "arrangement and kind of holder",
        "arrangement",
        column("holder", "whose exposure it is", Kind.NAME),
        column("closed_form", "expected exposure, from the paper's formulas"),
        estimate("simulated", "mean exposure over the paths"),
    )


def simulated_exposures() -> pa.Table:
    """Each of the paper's exposures, sampled by the general engine, beside its closed form."""
    run = fc.simulate(scenario(DOMESTIC), paths=50_000, seed=1, exposures=True)
    rows = []
    for name in ARRANGEMENTS:
        closed = fc.formulas.linked_ccps.exposures(name, domestic=DOMESTIC, foreign=FOREIGN)
        members = rows_of(run.member_exposures, name)
        holders = {"domestic_member": members[0], "foreign_member": members[-1]}
        holders |= {f"{row['ccp'].lower()}_ccp": row for row in rows_of(run.ccp_exposures, name)}
        if ends := rows_of(run.link_exposures, name):
            holders["link"] = ends[0]
        rows += [
            {
                "arrangement": name,
                "holder": holder,
                "closed_form": getattr(closed, holder),
                "simulated": row["mean_before_margin"],
                "simulated_se": row["mean_before_margin_se"],
            }
            for holder, row in holders.items()
        ]
    return LinkedCcpsResult.simulated_exposures.build(rows)


@cache
def _links_in_default() -> pa.Table:
    """The paper's market with synthetic defaults, and an arrangement for each link margin.

    The CCPs are thinly resourced on purpose: only an exhausted waterfall passes a loss on.
    """
    margin = fc.Margin(confidence=0.9)
    waterfall = fc.Waterfall(cover=1, stress_confidence=0.95)
    linked = {
        f"{level:g}": arrangements(margin, waterfall, fc.Margin(confidence=level))["linked"]
        for level in LINK_CONFIDENCES
    }
    with_defaults = fc.Scenario(market=market(DOMESTIC, pd=0.05), arrangements=linked)
    return fc.simulate(with_defaults, paths=1_000_000, seed=1).links


def link_losses(ccp: str, column: str) -> Points:
    """How often, or how much, the other CCP's uncovered loss reaches this one."""
    rows = rows_with(_links_in_default(), ccp=ccp)
    return Points(LINK_CONFIDENCES, rows[column].to_numpy(), rows[f"{column}_se"].to_numpy())
