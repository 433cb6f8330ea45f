"""The answer in words: what is left unpaid, who bears it, and who gains and who loses."""

import math
from collections import Counter
from collections.abc import Iterator

from fastclear.model.scenario import Scenario
from fastclear.questions.losses.changes import Change, Changes, Row, difference
from fastclear.questions.losses.verdicts import SURE
from fastclear.runs.notes import HANDFUL
from fastclear.wording import counted, joined, level, quoted, rough_percent, some

_MOST_NAMED = 3
# Below this share of what defaulters leave unpaid, the part that members escape is not news.
_MATERIAL = 0.005
_VERBS = {
    "gains": ("gains", "gain"),
    "loses": ("loses", "lose"),
    "undecided": ("is undecided", "are undecided"),
    "unchanged": ("is unchanged", "are unchanged"),
}
_REASONS = {
    "few paths": "too few paths gave a loss, so any may gain or lose",
    "noise": f"the change is within {SURE} standard errors",
    "shared noise": "if survivors share what is uncovered, the fall is only noise",
    "uncovered": "the fall in loss could vanish if survivors shared what is uncovered",
}


def headline(changes: Changes) -> Iterator[str]:
    """The baseline, and a sentence for each of the first few alternatives."""
    if changes.is_of_paths and not any(row["expected_unpaid"] for row in changes.totals.values()):
        paths = counted(changes.result.paths, "path")
        yield f"No member lost anything in {paths}. That does not show that losses are impossible."
        return
    yield _baseline(changes)
    if not changes.alternatives:
        yield from _bearers(changes.totals[changes.baseline])
    for name in changes.alternatives[:_MOST_NAMED]:
        yield _alternative(changes, name)


def _baseline(changes: Changes) -> str:
    row = changes.totals[changes.baseline]
    name = quoted(changes.baseline)
    if row["expected_unpaid"] is None:
        exposure = changes.unit.amount(row["expected_exposure"])
        return f"Under {name}, expected loss has no exact form; expected exposure is {exposure}."
    unpaid = changes.unit.amount(row["expected_unpaid"], row["expected_unpaid_se"])
    text = f"Under {name}, defaulters are expected to leave {unpaid} unpaid in {changes.period}"
    scenario = changes.result.scenario
    if scenario is not None and (quantile := scenario.dependence.market_quantile) is not None:
        text += f", given that the market stands at its {level(quantile)} quantile"
    if _is_thin(row, "expected_unpaid"):
        text += ", though that rests on a handful of paths and may be far out"
    return f"{text}."


def _alternative(changes: Changes, name: str) -> str:
    text = f"Under {quoted(name)}, what is unpaid {_moved(changes.of_unpaid(name), changes)}"
    row = changes.totals[name]
    if row["uncovered"] and row["uncovered"] > _MATERIAL * row["expected_unpaid"]:
        text += f", and {_share(row['uncovered'] / row['expected_unpaid'])} of it is uncovered"
    rows = changes.members[name]
    counts = Counter(row["verdict"] for row in rows)
    said = [f"{n:,} {verbs[n > 1]}" for verdict, verbs in _VERBS.items() if (n := counts[verdict])]
    if said and len(counts) == 1 and len(rows) > 1:
        text += f"; all {len(rows):,} members {_VERBS[rows[0]['verdict']][1]}"
    elif said:
        text += f"; of {counted(len(rows), 'member')}, {joined(said)}"
    return f"{text}."


def _bearers(row: Row) -> Iterator[str]:
    """Members can gain merely because a loss lands elsewhere, and the reader must know it."""
    if not (unpaid := row["expected_unpaid"]):
        return
    if row["expected_loss"] is None:
        yield "How much of it members bear has no exact form."
        return
    text = f"Members bear {_share(row['expected_loss'] / unpaid)} of what is unpaid"
    if (row["ccp_capital"] or 0) > _MATERIAL * unpaid:
        text += f", and CCPs' own capital {_share(row['ccp_capital'] / unpaid)}"
    if (row["uncovered"] or 0) > _MATERIAL * unpaid:
        text += f"; {_share(row['uncovered'] / unpaid)} is uncovered: nobody is bound to pay it"
    yield f"{text}."


def _share(share: float) -> str:
    if share > 1 - _MATERIAL:
        return "all" if share > 1 - 1e-9 else "nearly all"
    return rough_percent(share, None) if share else "none"


def _size(change: Change, changes: Changes) -> str:
    """In per cent where it can be, which is what a change means to a small member."""
    if change.share is None:
        return changes.unit.amount(abs(change.amount or 0.0), change.error)
    return rough_percent(abs(change.share), change.share_error)


def _moved(change: Change, changes: Changes) -> str:
    """What became of an amount, as the end of a clause."""
    if change.amount is None:
        return "has no exact form"
    if change.verdict == "unchanged":
        return "is the same"
    if change.reason == "few paths":
        return "rests on too few paths to compare"
    if change.reason == "noise":
        return f"changes by {changes.unit.amount(change.amount, change.error)}, which is undecided"
    return f"{'rises' if change.amount > 0 else 'falls'} by {_size(change, changes)}"


def findings(changes: Changes, name: str) -> Iterator[str]:
    """Points on one alternative: who gains and loses most, and what should not be leant on."""
    members = changes.of_members(name)
    for verdict, label in (("gains", "Largest gains"), ("loses", "Largest losses")):
        found = [change for change in members if change.verdict == verdict]
        found.sort(key=lambda change: -math.inf if change.share is None else -abs(change.share))
        if named := found[:_MOST_NAMED]:
            text = joined([f"{change.name} ({_size(change, changes)})" for change in named])
            is_shared = any(change.if_shared for change in named)
            yield f"{label}: {text}{', once uncovered losses are shared' if is_shared else ''}."
    for reason, words in _REASONS.items():
        if count := sum(change.reason == reason for change in members):
            yield f"Undecided for {some(count, len(members))}: {words}."
    if 0 < (count := sum(change.verdict is None for change in members)) < len(members):
        yield f"For {some(count, len(members))} the change has no exact form."
    turned = []
    for before, row in zip(changes.members[changes.baseline], changes.members[name], strict=True):
        rise, error = difference(before, row, "loss_if_survives")
        if row["verdict"] == "gains" and rise > SURE * error:
            turned.append(row["member"])
    if turned:
        who = joined(turned, _MOST_NAMED)
        yield f"Conditional on survival, the loss rises for {who}, despite the gain."
    yield from _robustness(changes, name)


def _robustness(changes: Changes, name: str) -> Iterator[str]:
    networks = changes.result.details.get("networks", 1)
    decided = [row for row in changes.members[name] if row["verdict"] in ("gains", "loses")]
    if networks == 1 or not decided:
        return
    decided.sort(key=lambda row: row["share_of_networks"])
    if fragile := [row["member"] for row in decided if row["share_of_networks"] < 1]:
        who = joined(fragile, _MOST_NAMED).rstrip(".")
        yield f"Not robust: the verdict differs on some of {networks} networks for {who}."
    elif _sides_matter(changes.result.scenario):
        yield f"These gains and losses hold on all {networks} networks tried."
    else:
        yield (
            "Other networks test nothing here: they change who is long, which cannot matter "
            "while no two positions move together."
        )


def _sides_matter(scenario: Scenario | None) -> bool:
    """Whether any two positions move together, so that one can offset the other."""
    if scenario is None or scenario._has_days:
        return True
    if not isinstance(pairs := scenario.dependence.pair_correlation, float | int) or pairs:
        return True
    classes = scenario.market.classes.to_pylist()
    return any(row["market_correlation"] or row["common_share"] for row in classes)


def concentration(changes: Changes) -> Iterator[str]:
    """Points where there is one arrangement: who bears most, and whose default costs most."""
    if named := _largest_shares(changes.members[changes.baseline], "expected_loss", "member"):
        yield f"The largest shares of members' loss fall on {named}."
    groups = changes.result.tables.get("groups")
    if groups and (named := _largest_shares(groups.to_pylist(), "expected_unpaid", "group")):
        yield f"The largest shares of what is unpaid come from {named}."


def _largest_shares(rows: list[Row], column: str, key: str) -> str:
    """The names with most, and their shares of the sum; or "" if the paths are too few to say."""
    if any(row[column] is None for row in rows):
        return ""
    total = sum(row[column] for row in rows)
    top = sorted((row for row in rows if row[column]), key=lambda row: -row[column])[:_MOST_NAMED]
    if any(_is_thin(row, column) for row in top):
        return ""
    shares = (rough_percent(r[column] / total, (r[f"{column}_se"] or 0.0) / total) for r in top)
    return joined([f"{row[key]} ({share})" for row, share in zip(top, shares, strict=True)])


def _is_thin(row: Row, column: str) -> bool:
    """A mean over its standard error is about the root of its effective number of paths."""
    return bool(row[column] ** 2 < HANDFUL * (row[f"{column}_se"] or 0.0) ** 2)
