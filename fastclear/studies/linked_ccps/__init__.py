"""Anderson, Dion and Perez Saiz (2013), "To link or not to link? Netting and exposures between
central counterparties", Bank of Canada Working Paper 2013-6, recomputed and given defaults.
"""

import os

import fastclear as fc
from fastclear.show.catalogue import Kind, column, estimate
from fastclear.show.declared import Declared, rows_with
from fastclear.studies.kit import Checks, Findings, Paper, StudyResult
from fastclear.studies.linked_ccps.market import ARRANGEMENTS, DOMESTIC, FOREIGN, scenario
from fastclear.studies.linked_ccps.measures import MEASURES, break_even

PAPER = Paper(__name__, MEASURES)

# The table and row of a run that hold each exposure.
_HOLDERS = {
    "domestic_member": ("member_exposures", {"member": "D1"}),
    "foreign_member": ("member_exposures", {"member": f"F{FOREIGN}"}),
    "domestic_ccp": ("ccp_exposures", {"ccp": "Domestic"}),
    "foreign_ccp": ("ccp_exposures", {"ccp": "Foreign"}),
    "link": ("link_exposures", {"ccp": "Domestic"}),
}


class LinkedCcpsResult(StudyResult):
    """What `run` returns."""

    simulated_exposures = Declared(
        "arrangement and kind of holder",
        "arrangement",
        column("holder", "whose exposure it is", Kind.NAME),
        column("closed_form", "expected exposure, from the paper's formulas"),
        estimate("simulated", "mean exposure over the paths"),
    )


def run(out: str | os.PathLike[str]) -> LinkedCcpsResult:
    """Write Figures 2 to 7 with their data, and printed against computed values, to `out`.

    Args:
        out: The folder to write to.

    Returns:
        The tables that were written, with a summary.

    Examples:
        >>> from fastclear.studies import linked_ccps
        >>> linked_ccps.run("study").kind  # doctest: +SKIP
        'study'
    """
    return PAPER.publish(out, LinkedCcpsResult, _findings)


def _findings(_: Checks) -> Findings:
    tie, larger = break_even(foreign=[FOREIGN, 100])
    summary = [
        f"Beside {FOREIGN} foreign members, and with CCPs' exposure counted in full, a link cuts "
        f"system exposure once there are more than {tie:.6f} domestic members.",
        f"That is {tie / FOREIGN:.1%} of the foreign market, the paper's one third. It holds only "
        f"near this size: beside 100 foreign members the break-even is {larger:.2f}.",
    ]
    run = fc.simulate(scenario(DOMESTIC), paths=50_000, seed=1, exposures=True)
    rows = []
    for name in ARRANGEMENTS:
        closed = fc.formulas.linked_ccps.exposures(name, domestic=DOMESTIC, foreign=FOREIGN)
        for holder, (table, keys) in _HOLDERS.items():
            for row in rows_with(run.tables[table], arrangement=name, **keys).to_pylist():
                mean = {f"simulated{end}": row[f"mean_before_margin{end}"] for end in ("", "_se")}
                known = {"holder": holder, "closed_form": getattr(closed, holder)}
                rows.append({"arrangement": name} | known | mean)
    return summary, {"simulated_exposures": LinkedCcpsResult.simulated_exposures.build(rows)}
