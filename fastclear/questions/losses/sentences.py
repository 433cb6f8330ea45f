"""The answer in words: what is unpaid, who bears it, who gains and loses, and what it rests on."""

import math
from collections import Counter
from collections.abc import Iterator

from fastclear.io.shell import shell_word
from fastclear.model.members import TRADING_DAYS
from fastclear.model.scenario import Scenario
from fastclear.questions.losses.changes import Change, Changes, Row, difference
from fastclear.questions.losses.verdicts import SURE
from fastclear.runs.notes import HANDFUL
from fastclear.show.assumptions import copula, is_generated, period
from fastclear.show.result import Result
from fastclear.wording import (
    counted,
    days,
    joined,
    level,
    percent,
    quoted,
    rough_percent,
    setting,
    some,
)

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
# Over more days than this, a CCP would have replenished its resources between defaults.
_LONG = 30
# A yearly chance of default that no sound firm has.
_DIRE = 0.1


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
    said = [
        f"{count:,} {singular if count == 1 else plural}"
        for verdict, (singular, plural) in _VERBS.items()
        if (count := counts[verdict])
    ]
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


def method(result: Result) -> Iterator[str]:
    details = result.details
    if result.scenario is not None:
        yield f"This rests on {_in_brief(result.scenario)}."
        yield from _limits(result.scenario, details.get("networks", 1))
    if result.kind == "exact":
        yield "Nothing is sampled, so ± is the numerical error."
        return
    if result.kind == "compare":
        yield details["method"]
        if 0 < details["reached"] < 1:
            whose = "This member's" if "member" in details else "Each member's"
            most = percent(details["reached"], 2)
            yield f"{whose} expected loss has a standard error of at most {most}."
    else:
        how = " by importance sampling" if details["sampling"] == "importance" else ""
        yield f"The run has {counted(details['paths'], 'path')}{how}."
    if details["paths"]:
        yield f"The seed is {details['seed']}, and ± is one standard error."


def _in_brief(scenario: Scenario) -> str:
    """The assumptions that move an answer most, as the object of a sentence."""
    market = scenario.market
    members = counted(len(market.members), "member")
    if (groups := len(market.groups[0])) < len(market.members):
        members += f" in {counted(groups, 'group')}"
    parts = [_default_chances(scenario)]
    # Arrangements can differ in little else, and a reader would credit the netting.
    if len(spans := sorted(_close_outs(scenario))) > 1:
        parts.append(f"close-outs of {setting(spans[0])} to {days(spans[-1])}")
    parts.append(f"a {copula(scenario)}")
    if factors := [name for name, share in scenario.dependence.default_factors.items() if share]:
        parts.append(f"defaults that cluster by {joined(factors)}")
    return f"{members}, with {joined(parts)}"


def _default_chances(scenario: Scenario) -> str:
    market = scenario.market
    if "horizon_days" in market.model_fields_set:
        pds = _yearly_pds(scenario)
        when = "a year"
    else:
        pds = market.members["pd"].to_pylist()
        when = f"in {period(scenario)}"
    risky = [pd for pd in pds if pd] or pds
    if len(risky) < len(pds):
        safe = [name for name, pd in zip(market.member_names, pds, strict=True) if not pd]
        when += f" (but none for {joined(safe, 2)})"
    ends = dict.fromkeys(percent(pd, 2) for pd in (min(risky), max(risky)))
    return f"chances of default of {' to '.join(ends)} {when}"


def _yearly_pds(scenario: Scenario) -> list[float]:
    periods = TRADING_DAYS / scenario.market.horizon_days
    return [1 - (1 - pd) ** periods for pd in scenario.market.members["pd"].to_pylist()]


def _looks_yearly(scenario: Scenario) -> bool:
    """Whether chances of default for a year may have been given, unawares, as the horizon's."""
    market = scenario.market
    if scenario.description or "horizon_days" not in market.model_fields_set:
        return False
    if any(row.get("annual_pd") for row in market.members.to_pylist()):
        return False
    return market.horizon_days <= _LONG and min(_yearly_pds(scenario)) > _DIRE


def _close_outs(scenario: Scenario) -> set[float]:
    """The margin periods of risk of the CCPs, and of arrangements that have none."""
    margins = [ccp.margin for ccp in scenario._ccps]
    if len(scenario.market.book.notional):
        margins += [each.margin for each in scenario.arrangements.values() if not each.ccps]
    return {margin.period_days or scenario.market.horizon_days for margin in margins}


def _limits(scenario: Scenario, networks: int) -> Iterator[str]:
    if _looks_yearly(scenario):
        yield (
            f"Every member's chance of default is over {level(_DIRE)} a year, which is a crisis. "
            "If the column pd holds yearly figures, name it annual_pd."
        )
    if scenario._has_days:
        yield "Market moves are drawn from the history, so none is worse than its worst day."
    if scenario.market.horizon_days > _LONG:
        yield (
            f"All the defaults of {period(scenario)} meet one market move and one set of "
            "resources: nothing is replenished in between."
        )
    if len(scenario.arrangements) > 1 and is_generated(scenario) and networks == 1:
        yield "Positions are of one random network, and a verdict can reverse with its seed."


def advice(result: Result) -> Iterator[str]:
    if result.details.get("complete") is False:
        yield "Finish the run with --resume."
    if result.kind == "compare":
        if set(result.comparison["reason"].to_pylist()) - {None, "uncovered"}:
            yield "A smaller --precision would decide more."
        if result.reached > result.precision:
            yield "For more paths: --max-paths."
        yield "For every table, and charts: --report FILE, --out DIR or --json."
        if "member" not in result.details:
            yield "For one member's yearly loss and capital: --member NAME."
        return
    if {None, "undecided"} & set(result.comparison["verdict"].to_pylist()):
        yield "fastclear compare can decide what is left open here."
    yield "For every table, and charts: --report FILE or --json."
    if folder := result.details.get("folder"):
        yield f"To replay its worst path: fastclear explain {shell_word(folder)}"
    elif result.kind == "simulate":
        yield "To replay a path later, keep the run with --out DIR."
