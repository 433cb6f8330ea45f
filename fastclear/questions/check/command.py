"""`fastclear check`."""

from typing import TYPE_CHECKING

from fastclear.questions.commands import ScenarioArgument, question

if TYPE_CHECKING:
    from fastclear.show.result import Result


@question("check", "check.result:CheckResult")
def command(scenario: ScenarioArgument) -> "Result":
    """List every problem in a scenario, or show what was understood."""
    from fastclear.questions.check.check import check

    return check(scenario)
