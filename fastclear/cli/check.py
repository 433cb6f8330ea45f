"""`fastclear check`."""

from fastclear.questions.commands import JsonOption, ScenarioArgument, show


def command(scenario: ScenarioArgument, as_json: JsonOption = False) -> None:
    """List every problem in a scenario, or show what was understood."""
    from fastclear.questions.check.check import check

    show(check(scenario), as_json)
