"""Anderson, Dion and Perez Saiz (2013), "To link or not to link? Netting and exposures between
central counterparties", Bank of Canada Working Paper 2013-6, recomputed and given defaults.
"""

import os

from fastclear.studies.kit import Paper, output_folder
from fastclear.studies.linked_ccps.market import FOREIGN
from fastclear.studies.linked_ccps.measures import MEASURES, break_even
from fastclear.studies.linked_ccps.sampled import LinkedCcpsResult, simulated_exposures

PAPER = Paper(__name__)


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
    folder = output_folder(out)
    tie, larger = break_even(foreign=[FOREIGN, 100])
    summary = [
        f"Beside {FOREIGN} foreign members, and with CCPs' exposure counted in full, a link cuts "
        f"system exposure once there are more than {tie:.6f} domestic members.",
        f"That is {tie / FOREIGN:.1%} of the foreign market, the paper's one third. It holds only "
        f"near this size: beside 100 foreign members the break-even is {larger:.2f}.",
    ]
    return PAPER.publish(
        LinkedCcpsResult,
        folder,
        MEASURES,
        checks=PAPER.checks(MEASURES),
        summary=summary,
        tables={"simulated_exposures": simulated_exposures()},
    )
