"""`exact`: the tables that need no sampling, with verdicts."""

from fastclear.io.scenario_file import ScenarioLike, as_scenario
from fastclear.quadrature.exact import exact_tables
from fastclear.questions.losses.judged import with_verdicts
from fastclear.results.exact import TABLES
from fastclear.results.kinds import ExactResult


def exact(scenario: ScenarioLike) -> ExactResult:
    """The tables of `simulate`, by closed forms and quadrature.

    Args:
        scenario: A `Scenario`, the path of a scenario file, or the name of a bundled one.

    Returns:
        The tables `members`, `ccps`, `comparison`, `totals`, `layers`, `links` and `defaults`;
        `groups` if the market has a `group_by`, and `accounts` if a CCP has its own.
        What has no exact form is null, and `notes` says why. Each `_se` column holds the estimated
        absolute error of the quadrature. `relative_error` is the largest of them relative to its
        value, over the expected losses of members and CCPs.

    Examples:
        >>> fc.exact("dealers").relative_error < 1e-6
        True
    """
    scenario = as_scenario(scenario)
    ccps = [ccp for each in scenario.arrangements.values() for ccp in each.ccps]
    applies = {
        "groups": scenario.market.group_by is not None,
        "accounts": any(ccp.accounts is not None for ccp in ccps),
    }
    names = [name for name in TABLES if applies.get(name, True)]
    return with_verdicts(exact_tables(scenario, names))
