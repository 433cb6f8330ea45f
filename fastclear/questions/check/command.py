"""`fastclear check`."""

from typing import Any

from fastclear.questions.commands import Ask, ScenarioArgument, question


@question("check")
def command(ask: Ask, scenario: ScenarioArgument) -> Any:
    """List every problem in a scenario, or show what was understood."""
    return ask()
