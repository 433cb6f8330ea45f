"""The full settlement of `adequacy`: the worst case at each CCP, and what exhausts its fund."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fastclear.model.scenario import Scenario
from fastclear.model.waterfall import UNCOVERED
from fastclear.plan.unpaid import unpaid_at
from fastclear.questions.day.knock_on import KnockOnSearch
from fastclear.questions.day.search import Case, Search
from fastclear.questions.day.settlement import Row, Settlement
from fastclear.questions.day.shock import Budget, Shocks, TooManyCasesError
from fastclear.questions.day.story import default_words, shock_words, story
from fastclear.questions.day.tables import Blocks, group_names, labelled, layer_rows, member_rows
from fastclear.wording import counted, quoted

_AMOUNTS = ("unpaid", "from_links", "beyond_prefunded", "uncovered", "toppled")
# A bare list would be taken for a column.
_NO_CASE: Row = {"groups": [[]]}


class Found(NamedTuple):
    """What a search finds for one number of defaulters."""

    search: Search
    defaulters: int
    worst: dict[float, Case | None]  # by the multiple
    reverse: Case | None  # only at one CCP


def find_cases(shocks: Shocks, counts: list[int], multiples: Sequence[float]) -> list[Found]:
    """At each CCP and then at all of an arrangement's, for as many counts as can be finished."""
    searches = list(_searches(shocks, counts))
    # Large multiples save work on small ones.
    falling = sorted({*multiples, 1.0}, reverse=True)

    def find(search: Search, count: int) -> Found:
        worst = {multiple: search.worst(count, multiple) for multiple in falling}
        return Found(search, count, worst, search.reverse(count) if len(search.at) == 1 else None)

    by_count = []
    for count in counts:
        shocks.budget = Budget()
        try:
            by_count.append([find(search, count) for search in searches])
        except TooManyCasesError:
            break
    return [found for at_one_place in zip(*by_count, strict=True) for found in at_one_place]


def _searches(shocks: Shocks, counts: list[int]) -> Iterator[Search]:
    for a, arrangement in enumerate(shocks.plan.arrangements):
        has_knock_on = shocks.plan.scenario.contagion is not None or arrangement.links
        kind = KnockOnSearch if has_knock_on else Search
        every = list(range(len(arrangement.ccps)))
        yield from (kind(shocks, a, [c], counts) for c in every)
        if len(every) > 1:
            yield kind(shocks, a, every, counts)


def case_rows(scenario: Scenario, cases: list[Found], multiples: Sequence[float]) -> Blocks:
    """The tables from `worst` to `member_layers`. `scenario` is in the user's order."""
    limits: dict[tuple[str, int], list[Row]] = {}
    for found in cases:
        search = found.search
        name = search.arrangement.name
        ccp = search.ccps[0].spec.name if len(search.at) == 1 else None
        where = {"arrangement": name, "ccp": ccp, "defaulters": found.defaulters}
        yield from labelled(_worst_rows(scenario, found, multiples), **where)
        others = limits.setdefault((name, found.defaulters), [])
        if ccp is None:
            # Funds are not pooled, so the CCPs hold only until the first is exhausted.
            limit = min(others, key=lambda row: row.get("multiple", np.inf))
        elif found.reverse:
            limit = _settled(scenario, search, found.reverse)[1] | {"exhausted": ccp}
        else:
            limit = _NO_CASE
        others.append(limit)
        yield "reverse", limit | where


def case_story(scenario: Scenario, found: Found) -> str:
    """The story of the worst case, on the shocks as they are."""
    if (case := found.worst[1]) is None:
        under = quoted(found.search.arrangement.name)
        return f"Under {under}, defaulters' resources and any recoveries meet all they owe to CCPs."
    settled, row = _settled(scenario, found.search, case)
    return (
        f"With {counted(found.defaulters, 'defaulter')}, CCPs lose most if "
        f"{default_words(row['groups'][0])} on the moves of {shock_words(row['shock'])}. "
        f"{story(settled)}"
    )


def _settled(scenario: Scenario, search: Search, case: Case) -> tuple[Settlement, Row]:
    """A case settled in full, and the columns that say which it is."""
    shocks = search.shocks
    settled = shocks.kept(search.a, case.shock, case.multiple).settle(case.groups)
    return settled, {
        "multiple": case.multiple,
        "shock": shocks.names[case.shock] if case.multiple else None,
        "groups": [group_names(scenario, shocks.plan, case.groups)],
        "prefunded": settled.prefunded(search.at),
    }


def _worst_rows(scenario: Scenario, found: Found, multiples: Sequence[float]) -> Blocks:
    at = found.search.at
    for multiple in multiples:
        if (case := found.worst[multiple]) is None:
            yield "worst", _NO_CASE | dict.fromkeys(_AMOUNTS, 0) | {"multiple": multiple}
        else:
            settled, row = _settled(scenario, found.search, case)
            yield "worst", row | _losses(settled, at)
            yield from labelled(layer_rows(settled, at), multiple=multiple)
    if case := found.worst[1]:
        settled, row = _settled(scenario, found.search, case)
        yield from labelled(_members(settled, at), shock=row["shock"])


def _losses(settled: Settlement, at: list[int]) -> Row:
    from_links, to_links = settled.across_links(at)
    uncovered = settled.uncovered[at].sum()
    used = [
        (not each.layer.prefunded, depth, each.layer.name, each.use)
        for c in at
        for depth, each in enumerate(settled.layers[c])
        if each.use
    ]
    called = sum(use for is_called, *_, use in used if is_called)
    deepest = max(used)[2] if used else None
    if uncovered or to_links:
        deepest = UNCOVERED if uncovered else "linked CCPs"
    return {
        "unpaid": settled.unpaid_at_ccp[at].sum() + from_links,
        "from_links": from_links,
        "beyond_prefunded": called + uncovered + to_links,
        "deepest_layer": deepest,
        "uncovered": uncovered,
        "toppled": np.count_nonzero(settled.contagion_round),
    }


def _members(settled: Settlement, at: list[int]) -> Blocks:
    """The members of these CCPs, and what they owe and lose there."""
    books = [(settled.arrangement.ccps[c], settled.debts.cleared[c]) for c in at]
    by_kind, by_layer = settled.payments(at)
    unpaid = sum(unpaid_at(settled.plan, ccp, owed) for ccp, owed in books)
    columns: Row = by_kind | {
        "defaulted": settled.failed,
        "variation_margin": sum(ccp.accounts.by_member(owed) for ccp, owed in books),
        "unpaid": np.where(settled.failed, unpaid, 0.0),
        "loss": sum(by_kind.values()),
    }
    order = np.lexsort((-columns["unpaid"], -columns["loss"]))
    is_member = np.any([ccp.is_member for ccp, _ in books], axis=0)
    used = {layer: loss for layer, loss in by_layer.items() if loss.any()}
    return member_rows(settled.plan, order[is_member[order]], columns, used)
