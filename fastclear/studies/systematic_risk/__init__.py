"""Kubitza, Pelizzon and Getmansky (2018), "The pitfalls of central clearing in the presence of
systematic risk", ICIR Working Paper 31/18, recomputed without sampling.
"""

import os

from fastclear.studies.kit import Checks, Findings, Paper, StudyResult
from fastclear.studies.systematic_risk.measures import MEASURES

PAPER = Paper(__name__, MEASURES)


def run(out: str | os.PathLike[str]) -> StudyResult:
    """Write Figures 4 to 19 with their data, and printed against computed values, to `out`.

    Args:
        out: The folder to write to.

    Returns:
        The tables that were written, with a summary.

    Examples:
        >>> from fastclear.studies import systematic_risk
        >>> systematic_risk.run("study").kind  # doctest: +SKIP
        'study'
    """
    return PAPER.publish(out, StudyResult, _findings)


def _findings(checks: Checks) -> Findings:
    found = {name: check["computed"] for name, check in checks.items()}
    summary = [
        f"Clearing one of ten classes cuts a long member's exposure from {found['gmin_base']:.0f} "
        f"members on, against {found['gmin_rho0']:.0f} without systematic risk. Below the market's "
        f"{found['q_star']:.3f} quantile it helps at no size.",
        "With 16 members who share losses, clearing changes expected loss by "
        f"{found['s4_base_long']:+.1%} for the long member, {found['s4_base_hedged']:+.1%} for the "
        f"hedged and {found['s4_base_short']:+.1%} for the short. At a 95% clearing margin it is "
        f"{found['s4_long_a95']:+.1%} for the long and {found['s4_short_a95']:+.1%} for the short.",
    ]
    return summary, {}
