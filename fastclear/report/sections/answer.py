"""The answer in plain sentences: what is left unpaid, who bears it, and who gains and loses."""

import math
from collections.abc import Iterator, Sequence

from fastclear.model.scenario import Scenario
from fastclear.report.parts.blocks import Block, Bullets, Paragraph
from fastclear.report.parts.cells import Row
from fastclear.report.sections.alone import alone
from fastclear.report.sections.comparison import (
    DECISIVE,
    Change,
    Comparison,
    is_generated,
)
from fastclear.report.sections.rules import has_history
from fastclear.wording import (
    counted,
    joined,
    percent,
    quoted,
    rough_percent,
    some,
    with_error,
)

_MOST_NAMED = 3
# Below this share of what defaulters leave unpaid, the part that members escape is not news.
_MATERIAL = 0.005


def answer(comparison: Comparison, *, brief: bool = False) -> list[Block]:
    """The baseline, then each other arrangement against it.

    `brief` leaves out the amounts that a table beside it gives.
    """
    blocks: list[Block] = []
    if comparison.is_of_paths and not any(x["expected_unpaid"] for x in comparison.totals.values()):
        paths = counted(comparison.result.details.get("paths", 0), "path")
        anywhere = ", under any arrangement" * bool(comparison.alternatives)
        text = (
            f"No member lost anything in {paths}{anywhere}. That does not show that losses are "
            "impossible: fastclear compare seeks out the rare ones."
        )
        blocks.append(Paragraph(text))
        for name in comparison.alternatives:
            if points := list(_resources(comparison, name)):
                blocks += [Paragraph(f"Under {quoted(name)}:"), Bullets(points)]
        return blocks
    if not brief or not comparison.alternatives:
        blocks.append(Paragraph(" ".join(_baseline(comparison))))
    if not comparison.alternatives and (points := list(alone(comparison))):
        blocks.append(Bullets(points))
    for name in comparison.alternatives:
        blocks.append(Paragraph(" ".join(_conclusion(comparison, name, brief))))
        points = [*_members(comparison, name, brief), *_caveats(comparison, name)]
        points += [] if brief else _resources(comparison, name)
        blocks += [Bullets(points)] if points else []
    return blocks


def _figure(row: Row, column: str, unit: str = "") -> str:
    return with_error(row[column], row.get(f"{column}_se"), unit)


def _baseline(comparison: Comparison) -> Iterator[str]:
    row, unit = comparison.totals[comparison.baseline], comparison.unit
    name = quoted(comparison.baseline) + (", the baseline" if comparison.alternatives else "")
    if row["expected_unpaid"] is None:
        exposure = with_error(row["expected_exposure"], None, unit)
        yield f"Under {name}, expected loss has no exact form; expected exposure is {exposure}."
        return
    unpaid = _figure(row, "expected_unpaid", unit)
    yield f"Under {name}, defaulters are expected to leave {unpaid} unpaid in {comparison.period}."
    yield from _bearers(row)
    if comparison.is_thin(comparison.baseline):
        yield "That rests on a handful of paths, and may be far out."


def _bearers(row: Row) -> Iterator[str]:
    """Members can gain merely because a loss lands elsewhere, and the reader must know it."""
    unpaid = row["expected_unpaid"]
    if not unpaid:
        return
    if row["expected_loss"] is None:
        yield "How much of it members bear has no exact form; fastclear compare estimates it."
    elif row["uncovered"] is None and unpaid - row["expected_loss"] > _MATERIAL * unpaid:
        share = _rough(row["expected_loss"] / unpaid)
        yield f"Members bear {share} of it. CCPs' own capital takes the rest, or it is uncovered."
    elif unpaid - row["expected_loss"] <= _MATERIAL * unpaid:
        yield f"Members bear {'all' if row['expected_loss'] >= unpaid else 'nearly all'} of it."
    else:
        capital, uncovered = ((row[key] or 0.0) / unpaid for key in ("ccp_capital", "uncovered"))
        text = f"Of what is unpaid, members bear {_rough(row['expected_loss'] / unpaid)}"
        if capital > _MATERIAL:
            text += f" and CCPs' own capital {_rough(capital)}"
        if uncovered > _MATERIAL:
            text += f", while {_rough(uncovered)} is uncovered: nobody is bound to pay it"
        yield f"{text}."


def _rough(share: float) -> str:
    return "nothing" if not share else ">99%" if 0.995 <= share < 1 - 1e-9 else percent(share, 2)


def _amount(change: Change, brief: bool, unit: str = "") -> str:
    if brief and change.share is not None:
        return rough_percent(abs(change.share), change.share_error)
    size = with_error(change.size, change.error, unit)
    return size if change.share is None else f"{size} ({percent(abs(change.share))})"


def _moved(change: Change, comparison: Comparison, brief: bool) -> str:
    """What became of an amount, as the end of a clause."""
    if change.verdict == "unchanged":
        return "is the same"
    if change.doubt == "few paths":
        return "rests on too few paths to compare"
    if change.doubt == "noise":
        amount = with_error(change.amount or 0.0, change.error, comparison.unit, signed=True)
        return f"changes by {amount}, which is undecided"
    verb = "rises" if (change.amount or 0.0) > 0 else "falls"
    return f"{verb} by {_amount(change, brief, comparison.unit)}"


def _conclusion(comparison: Comparison, name: str, brief: bool) -> Iterator[str]:
    row, unpaid = comparison.totals[name], comparison.unpaid_change(name)
    if unpaid.verdict == "unknown":
        yield f"Under {quoted(name)}, the change has no exact form; fastclear compare estimates it."
        return
    moved = _moved(unpaid, comparison, brief)
    yield f"Under {quoted(name)}, what defaulters leave unpaid {moved}."
    if unpaid.doubt == "few paths":
        return
    borne = comparison.total_change(name)
    apart = abs((borne.amount or 0.0) - (unpaid.amount or 0.0))
    differs = apart > _MATERIAL * max(unpaid.baseline or 0.0, unpaid.size)
    if differs or not brief:
        yield from _bearers(row)
    if borne.doubt == "uncovered" and row["uncovered"] is None:
        yield "Members' own loss falls, but that is no gain if the rest goes uncovered."
    elif borne.doubt == "uncovered":
        yield "Members' own loss falls only because so much goes uncovered, which is no gain."
    elif borne.verdict != "unknown" and (
        borne.verdict != unpaid.verdict or (differs and not brief)
    ):
        yield f"Members' own loss {_moved(borne, comparison, brief)}."
    survivors = comparison.change_if_survives(row)
    if {borne.verdict, survivors.verdict} == {"gains", "loses"}:
        moved = _moved(survivors, comparison, brief)
        yield f"But counted only where each survives, members' loss {moved}."


def _named(changes: Sequence[Change], brief: bool) -> str:
    """The largest changes in per cent, which is what a change means to a small member."""
    ranked = sorted(changes, key=lambda c: -abs(math.inf if c.share is None else c.share))
    named, shared = ranked[:_MOST_NAMED], "once uncovered losses are shared"
    opening = ", most of all" if len(ranked) > _MOST_NAMED else ":"
    parts = [f"{change.name} by {_amount(change, brief)}" for change in named]
    if all(change.if_shared for change in named):
        return f"{opening} {joined(parts)}, {shared}"
    parts = [f"{x} ({shared})" if c.if_shared else x for x, c in zip(parts, named, strict=True)]
    return f"{opening} {joined(parts)}"


def _members(comparison: Comparison, name: str, brief: bool) -> Iterator[str]:
    changes = comparison.member_changes(name)
    verdicts, total = [change.verdict for change in changes], len(changes)
    if set(verdicts) == {"unknown"}:
        return
    # A run can miss the rare paths on which a member that looks unchanged would lose.
    open_ = {"undecided", "unknown", *["unchanged"] * comparison.is_of_paths}
    for verdict, verb in (("gains", "gain"), ("loses", "lose")):
        if found := [change for change in changes if change.verdict == verdict]:
            who = some(len(found), total).capitalize()
            yield f"{who} {verdict if len(found) == 1 else verb}{_named(found, brief)}."
        elif not open_ & set(verdicts) and len(set(verdicts)) > 1:
            yield f"No member {verdict}{' on this network' * is_generated(comparison.result)}."
    for doubt, why in _doubts(comparison, name).items():
        if count := sum(change.doubt == doubt for change in changes):
            yield f"Undecided for {some(count, total)}: {why}"
    if count := verdicts.count("unchanged"):
        scope = " on these paths" * comparison.is_of_paths
        yield f"For {some(count, total)} nothing changes{scope}."
    if count := verdicts.count("unknown"):
        yield f"For {some(count, total)} the change has no exact form."


def _doubts(comparison: Comparison, name: str) -> dict[str, str]:
    """Each reason for not deciding, and what would decide."""
    cure = {
        "simulate": " fastclear compare with a small --precision would decide.",
        "compare": " A smaller --precision would decide.",
    }.get(comparison.result.kind, "")
    errors = f"{DECISIVE} standard errors" if comparison.sampled else "the numerical error"
    uncovered = (
        "the fall in loss would vanish if survivors shared what is uncovered. A waterfall that "
        "allocates every loss would decide."
        if all(row["change_if_shared"] is not None for row in comparison.members[name])
        else "the change could turn if survivors shared what is uncovered. fastclear compare "
        "works out their shares."
    )
    return {
        "few paths": f"too few paths gave a loss, so any may gain or lose.{cure}",
        "noise": f"the change is within {errors}.{cure * comparison.sampled}",
        "shared noise": f"if survivors share what is uncovered, the fall is only noise.{cure}",
        "uncovered": uncovered,
    }


def _caveats(comparison: Comparison, name: str) -> Iterator[str]:
    """Verdicts that are sure for this scenario, and still should not be leant on."""
    rows = [(row, comparison.member_change(row).verdict) for row in comparison.members[name]]
    decided = [(row, verdict) for row, verdict in rows if verdict in ("gains", "loses")]
    turned = [
        row["member"]
        for row, verdict in decided
        if verdict == "gains" and comparison.change_if_survives(row).verdict == "loses"
    ]
    if turned:
        who = joined(turned, _MOST_NAMED)
        yield f"Counted only where it survives, the loss rises for {who}, despite the gain."
    gaining = [verdict == "gains" for _, verdict in rows]
    if all(gaining) and comparison.total_change(name).doubt == "uncovered":
        yield "They gain only because, when all of them default, nobody is left to bear the loss."
    tried = [row for row, _ in decided if row.get("share_of_networks") is not None]
    if tried and (networks := comparison.result.details.get("networks", 1)) > 1:
        tried.sort(key=lambda row: row["share_of_networks"])
        if fragile := [row["member"] for row in tried if row["share_of_networks"] < 1]:
            who = joined(fragile, _MOST_NAMED)
            yield f"Not robust: the verdict differs on some of {networks} networks for {who}."
        elif _sides_matter(comparison.result.scenario):
            yield f"These gains and losses hold on all {networks} networks tried."
        else:
            yield (
                "Other networks test nothing here: they change who is long, which cannot matter "
                "while no class has a market_correlation or a common_share."
            )


def _sides_matter(scenario: Scenario | None) -> bool:
    """Whether any two positions move together, so that one can offset the other."""
    if scenario is None or has_history(scenario):
        return True
    if not isinstance(pairs := scenario.dependence.pair_correlation, float | int) or pairs:
        return True
    classes = scenario.market.classes.to_pylist()
    return any(row["market_correlation"] or row["common_share"] for row in classes)


def _resources(comparison: Comparison, name: str) -> Iterator[str]:
    before, after = comparison.totals[comparison.baseline], comparison.totals[name]
    subjects = {"initial_margin": "Initial margin", "default_fund": "The default fund total"}
    if after["expected_unpaid"] is None:
        subjects = {"expected_exposure": "Expected exposure", **subjects}
    for column, subject in subjects.items():
        old, new = before[column], after[column]
        if old is None or new is None or math.isclose(old, new, rel_tol=1e-9):
            continue
        amount = with_error(new, None, comparison.unit)
        if column == "default_fund" and not old:
            yield f"Members pay {amount} into default funds."
            continue
        share = f" ({percent(new / old - 1, signed=True)})" if old else ""
        verb = "rises" if new > old else "falls"
        yield f"{subject} {verb} from {with_error(old, None)} to {amount}{share}."


def reading_guide(comparison: Comparison) -> str:
    """What the verdicts mean, for under the table of changes."""
    beyond = f" by more than {DECISIVE} standard errors" * comparison.sampled
    return (
        f"A member gains when its expected loss is lower than under {quoted(comparison.baseline)}"
        f"{beyond}, and would still be if survivors shared what is uncovered. It loses when either "
        "is higher."
    )
