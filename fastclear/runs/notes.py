"""What every question that samples or settles defaults has to say."""

from collections.abc import Iterator

from fastclear.errors import listing
from fastclear.model.scenario import Scenario
from fastclear.notes import Note

# Below this many effective paths, a standard error is itself too noisy to trust.
HANDFUL = 30


def scenario_notes(scenario: Scenario) -> Iterator[Note]:
    if not scenario.contagion:
        return
    members = scenario.market.members.to_pylist()
    if blank := [row["member"] for row in members if row["capital"] is None]:
        text = f"Contagion never topples a member whose capital is blank: {listing(blank)}."
        yield Note("blank-capital", text)
