"""`fastclear exact`."""

from fastclear.questions.commands import JsonOption, ScenarioArgument, show


def command(scenario: ScenarioArgument, as_json: JsonOption = False) -> None:
    """Work out expected exposures and losses without sampling."""
    from fastclear.questions.losses.exact import exact

    show(exact(scenario), as_json)
