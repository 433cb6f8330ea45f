"""`fastclear check`."""

from fastclear.questions.commands import (
    JsonOption,
    OutOption,
    ReportOption,
    ScenarioArgument,
    check_output,
    show,
)


def command(
    scenario: ScenarioArgument,
    report: ReportOption = None,
    out: OutOption = None,
    as_json: JsonOption = False,
) -> None:
    """List every problem in a scenario, or show what was understood."""
    from fastclear.questions.check.check import check
    from fastclear.questions.check.result import CheckResult

    check_output(CheckResult, report, out)
    show(check(scenario), as_json, report, out)
