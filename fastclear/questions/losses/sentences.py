"""The answer in words: what is left unpaid, who bears it, and who gains and who loses."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence

from fastclear.model.scenario import Scenario
from fastclear.model.waterfall import UNCOVERED
from fastclear.questions.losses.changes import Change, Changes, Row, shown_layers
from fastclear.questions.losses.verdicts import SURE
from fastclear.runs.notes import HANDFUL
from fastclear.show.amounts import chance, odds
from fastclear.show.declared import grouped
from fastclear.show.rules import has_history
from fastclear.wording import counted, joined, layer_name, level, quoted, rough_percent, some

_MOST_NAMED = 3
# Below this share of what defaulters leave unpaid, the part that members escape is not news.
_MATERIAL = 0.005
# A chance under this is read more easily as odds.
_RARE, _REMOTE = 0.01, 1e-9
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
    verdicts = Counter(change.verdict for change in changes.of_members(name))
    verbs: dict[str | None, tuple[str, str]] = {
        "gains": ("gains", "gain"),
        "loses": ("loses", "lose"),
        "undecided": ("is undecided", "are undecided"),
        "unchanged": ("is unchanged", "are unchanged"),
    }
    counts = [
        f"{count:,} {one if count == 1 else several}"
        for verdict, (one, several) in verbs.items()
        if (count := verdicts[verdict])
    ]
    if len(verdicts) == 1 and verdicts.total() > 1 and counts:
        text += f"; all {verdicts.total():,} members {verbs[next(iter(verdicts))][1]}"
    elif counts:
        text += f"; of {counted(verdicts.total(), 'member')}, {joined(counts)}"
    return f"{text}."


def _bearers(row: Row) -> Iterator[str]:
    """Members can gain merely because a loss lands elsewhere, and the reader must know it."""
    unpaid = row["expected_unpaid"]
    borne = row["expected_loss"]
    if not unpaid:
        return
    if borne is None:
        yield "How much of it members bear has no exact form."
        return
    text = f"Members bear {_share(borne / unpaid)} of what is unpaid"
    if row["uncovered"] is None and unpaid - borne > _MATERIAL * unpaid:
        text += "; CCPs' own capital takes the rest, or it is uncovered"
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
    yield from _members_together(changes, name)
    members = changes.of_members(name)
    for verdict, label in (("gains", "Largest gains"), ("loses", "Largest losses")):
        if found := [change for change in members if change.verdict == verdict]:
            yield f"{label}: {_largest_changes(found, changes)}."
    for reason, words in _REASONS.items():
        if count := sum(change.reason == reason for change in members):
            yield f"Undecided for {some(count, len(members))}: {words}."
    if 0 < (count := sum(change.verdict is None for change in members)) < len(members):
        yield f"For {some(count, len(members))} the change has no exact form."
    turned = [
        row["member"]
        for row in changes.members[name]
        if row["verdict"] == "gains" and changes.if_survives(row).verdict == "loses"
    ]
    if turned:
        who = joined(turned, _MOST_NAMED)
        yield f"Conditional on survival, the loss rises for {who}, despite the gain."
    yield from _robustness(changes, name)


def _members_together(changes: Changes, name: str) -> Iterator[str]:
    unpaid = changes.of_unpaid(name)
    borne = changes.of_borne(name)
    if borne.amount is None or unpaid.reason == "few paths":
        return
    if borne.amount < 0 and borne.if_shared and borne.verdict != "gains":
        yield "Members' own loss falls, but that is no gain if the rest goes uncovered."
    elif borne.verdict != unpaid.verdict:
        yield f"Members' own loss {_moved(borne, changes)}."
    survivors = changes.if_survives(changes.totals[name])
    if {borne.verdict, survivors.verdict} == {"gains", "loses"}:
        yield f"Conditional on survival, members' loss {_moved(survivors, changes)}."


def _largest_changes(found: Sequence[Change], changes: Changes) -> str:
    def size(change: Change) -> float:
        return math.inf if change.share is None else abs(change.share)

    named = sorted(found, key=size, reverse=True)[:_MOST_NAMED]
    text = joined([f"{change.name} ({_size(change, changes)})" for change in named])
    shared = [change.name for change in named if change.if_shared]
    if not shared:
        return text
    if len(shared) == len(named):
        return f"{text}, once uncovered losses are shared"
    return f"{text}, counting a share of what is uncovered for {joined(shared)}"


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
    if scenario is None or has_history(scenario):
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


def depths(changes: Changes) -> Iterator[str]:
    """For the first few CCPs, the chance of a loss to the first layer, and of one past the last."""
    rows = shown_layers(changes.result).to_pylist()
    for ccp, (*inner, last) in list(grouped(rows, "ccp").items())[:_MOST_NAMED]:
        if inner and last["layer"] == UNCOVERED and inner[0]["probability_upper"]:
            yield (
                f"At {quoted(ccp)}, the chance in {changes.period} that a loss reaches "
                f"{quoted(layer_name(inner[0]['layer']))} is {_chance(inner[0])}. That it passes "
                f"every layer is {_chance(last)}."
            )


def _chance(layer: Row) -> str:
    """From a handful of paths, only the upper bound is worth saying."""
    probability = layer["probability"]
    upper = layer["probability_upper"]
    if probability is None:
        return "too small to estimate from these paths"
    if not upper:
        return "zero"
    if probability < _REMOTE or _is_thin(layer, "probability"):
        return f"under {odds(max(upper, _REMOTE)) if upper < _RARE else chance(upper)}"
    shown = chance(probability, layer["probability_se"])
    return f"{shown}, or {odds(probability)}" if probability < _RARE else shown


def _is_thin(row: Row, column: str) -> bool:
    """A mean over its standard error is about the root of its effective number of paths."""
    return bool(row[column] ** 2 < HANDFUL * (row[f"{column}_se"] or 0.0) ** 2)
