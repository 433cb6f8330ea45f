"""What `compare`, `simulate` and `exact` say: one screen, and a page that opens the same way."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import pyarrow as pa

from fastclear.errors import InputError
from fastclear.model.scenario import Scenario
from fastclear.model.waterfall import UNCOVERED
from fastclear.questions.losses import sentences
from fastclear.questions.losses.changes import Changes, shown_layers
from fastclear.questions.losses.notes import ZERO_VAR
from fastclear.questions.losses.verdicts import SURE
from fastclear.show.assumptions import assumptions
from fastclear.show.catalogue import Kind, column, estimate
from fastclear.show.declared import Declared, grouped, rows_with
from fastclear.show.document import (
    Alert,
    Block,
    Bullets,
    Chart,
    Document,
    Section,
    Table,
    in_batches,
)
from fastclear.show.result import Result
from fastclear.wording import level, quoted

# So much of a chart fits on a printed page.
_LAYERS_A_PAGE = 25
_CAUSES_ABREAST = 4
# With one arrangement its waterfalls take the place of the comparison: whole, if they fit.
_LAYERS_A_SCREEN = 14
_MOST_DEFAULTS = 12
_WORST_PATHS = 3
# So few losses would make dots, and no curve.
_FEW_POINTS = 3
_POSTED = ("initial_margin", "default_fund")
_BY = ("arrangement",)
_BY_CCP = ("arrangement", "ccp")
_TOTALS = Declared(
    "arrangement",
    *("arrangement", *_POSTED, "cost", "expected_exposure"),
    *map(estimate, ("expected_unpaid", "ccp_capital", "uncovered", "loss_if_survives")),
    estimate("expected_loss", "the part that members bear", heading="borne by members"),
    column("posted", "initial margin and default funds together", heading="margin and funds"),
)
_CHANGES = Declared(
    "member",
    *("arrangement", "member"),
    estimate("expected_loss", heading="loss"),
    estimate("loss_if_survives", heading="conditional on survival"),
    estimate("share", "the change, over the baseline's loss", Kind.SHARE_CHANGE, "change"),
    estimate("shared", "the same if shared", Kind.SHARE_CHANGE, "if uncovered is shared"),
    "verdict",
    estimate("share_of_networks", heading="networks that agree"),
)


def document(result: Result) -> Document:
    own = result.scenario.own_member if result.scenario else ""
    if own:
        # The others are made up, and so go unnamed.
        result = only(result, own)
    changes = Changes(result)
    details = list(_findings(changes, own))
    if not changes.alternatives:
        rows = shown_layers(result)
        rows = rows if len(rows) <= _LAYERS_A_SCREEN else rows_with(rows, layer=UNCOVERED)
        details.append(replace(_layers(changes, rows), heading="Default waterfalls"))
    details.append(replace(_exposures(result, "member"), most=3))
    unpaid = ("expected_unpaid", f"expected unpaid in {changes.period}")
    last = "cost" if result.kind == "compare" else "expected_exposure"
    overview = _totals(changes, unpaid, "expected_loss", "uncovered", "posted", last)
    return Document(
        title="Who bears the counterparty risk?",
        answer=[*unfinished(result), " ".join(sentences.headline(changes)), overview],
        details=details,
        sections=_sections(changes, own),
        method=list(sentences.method(result)),
        assumptions=inputs(result.scenario, own),
        advice=list(sentences.advice(result)),
        notes=notes(result),
    )


def only(result: Result, member: str) -> Result:
    """The result without the rows of other members."""
    return replace(result, tables={name: _rows_of(x, member) for name, x in result.tables.items()})


def _rows_of(table: pa.Table, member: str) -> pa.Table:
    return rows_with(table, member=member) if "member" in table.column_names else table


def inputs(scenario: Scenario | None, member: str) -> Iterator[Block]:
    """The assumptions. Given a member, their tables have no other's row."""
    for block in assumptions(scenario):
        if member and isinstance(block, Table) and block.data:
            block = block.of(_rows_of(block.data, member))
        yield block


def notes(result: Result) -> list[str]:
    """All but those that the view says in their place."""
    placed = (ZERO_VAR.code, "incomplete")
    return [note for note in result.notes if getattr(note, "code", None) not in placed]


def unfinished(result: Result) -> Iterator[Alert]:
    if result.details.get("complete") is False:
        paths = f"{result.paths:,} of the {result.requested_paths:,} paths"
        yield Alert(f"This run is incomplete: it has {paths} asked for.")


def _totals(changes: Changes, *columns: str | tuple[str, str]) -> Table:
    rows = [x | {"posted": sum(x[key] for key in _POSTED)} for x in changes.totals.values()]
    return Table(
        "totals",
        columns=["arrangement", *columns],
        unless_zero=["ccp_capital", "uncovered", "posted", "cost", *_POSTED],
        most=len(rows),
        data=pa.Table.from_pylist(rows, _TOTALS.schema),
    )


def _findings(changes: Changes, own: str) -> Iterator[Block]:
    if not changes.alternatives and not own:
        yield Bullets(list(sentences.concentration(changes)))
    for name in changes.alternatives:
        if points := list(sentences.findings(changes, name)):
            yield f"Under {quoted(name)}:"
            yield Bullets(points)


def _sections(changes: Changes, own: str) -> Iterator[Section]:
    from fastclear.questions.losses import charts

    result = changes.result
    # Without bilateral losses, the loss conditional on survival adds nothing.
    on_survival = ["loss_if_survives"] if any(result.members["bilateral_loss"].to_pylist()) else []
    caption = "What defaulters owe beyond their own margin and contributions, and where it falls."
    table = _totals(changes, "expected_loss", "ccp_capital", "uncovered", *on_survival, *_POSTED)
    yield Section("What is left unpaid", [Chart(partial(charts.who_bears, result), caption), table])

    caption = (
        "Bars to the left are falls in expected loss, each as a share of the member's own loss "
        f"under the baseline. Any whiskers reach {SURE} standard errors each way. A grey bar, "
        "however long, is undecided."
    )
    draw = partial(charts.change_by_member, result, per_cent=True)
    panels = dict.fromkeys(charts.comparable(changes), 1)
    drawn = in_batches(draw, caption, panels, charts.PANELS_ACROSS)
    heading = "Who gains and who loses" if changes.alternatives else "Who bears it"
    yield Section(heading, [*drawn, *_findings(changes, own), _by_member(changes, on_survival)])

    if result.kind == "compare" and not own:
        caption = (
            "Those whose own default leaves most unpaid, whoever bears it. Whiskers reach two "
            "standard errors each way: where they overlap, the order is not sure."
        )
        panels = dict.fromkeys(changes.totals, 1)
        drawn = in_batches(partial(charts.who_causes, result), caption, panels, _CAUSES_ABREAST)
        yield Section("Who causes the losses", [*drawn, _causes(changes)])

    caption = (
        "The chance that all members' losses together reach each level. A lower curve is safer. "
        "Bands reach two standard errors each way."
    )
    has_curves = len(result.tables.get("exceedance", ())) > _FEW_POINTS
    curves = [Chart(partial(charts.loss_exceedance, result), caption)] if has_curves else []
    heading = "Exposure and defaults" if result.kind == "exact" else "Large losses"
    yield Section(heading, [*curves, _tails(changes), *_defaults(changes)])

    own_loss = "A CCP's loss is what its defaulters' own margin and contributions do not cover."
    ccps = Table("ccps", "CCPs", by=_BY, unless_zero=_POSTED, footnotes=[own_loss])
    links = Table("links", "Links between CCPs", by=_BY)
    yield Section("Default waterfalls", [*waterfalls(changes), chances(changes), ccps, links])
    if "groups" in result.tables and max(result.groups["members"].to_pylist()) > 1:
        groups = Table("groups", by=_BY, largest="expected_unpaid", unless_zero=_POSTED)
        yield Section("Groups, each of which defaults as one", [groups])
    unusual = ["ported", "liquidation_cost"]
    accounts = Table("accounts", by=_BY_CCP, largest="expected_exposure", unless_zero=unusual)
    yield Section("Accounts", [replace(accounts, data=result.tables.get("accounts"))])
    yield Section("Exposures", [_exposures(result, whose) for whose in ("member", "ccp", "link")])
    if not own:
        yield from _other_questions(result)


def _by_member(changes: Changes, on_survival: list[str]) -> Table:
    blank = {"verdict": None, "share_of_networks": None}
    rows = [row | blank for row in changes.members[changes.baseline]]
    for name in changes.alternatives:
        both = changes.of_members(name, "change"), changes.of_members(name)
        for row, change, judged in zip(changes.members[name], *both, strict=True):
            rows.append(row | {"share": change.share, "share_se": change.share_error})
            if judged.if_shared:
                rows[-1] |= {"shared": judged.share, "shared_se": judged.share_error}
    rows = [row for row in rows if row["expected_loss"] is not None]
    names = ["member", "expected_loss", *on_survival, "share", "shared", "verdict"]
    if changes.result.details.get("networks", 1) > 1:
        names.append("share_of_networks")
    footnotes = []
    if any(row["verdict"] for row in rows):
        footnotes.append(
            f"A member gains when its expected loss is lower than under {quoted(changes.baseline)} "
            f"by more than {SURE} times its error, and would still be if survivors shared what is "
            "uncovered. It loses when either is higher."
        )
    if on_survival:
        footnotes.append(
            "Bilateral losses fall on members that default too, while a CCP charges only "
            "survivors. The loss conditional on survival counts both alike."
        )
    data = pa.Table.from_pylist(rows, _CHANGES.schema)
    heading = f"Expected loss by member, in {changes.period}"
    return Table("comparison", heading, names, by=_BY, largest="expected_loss").of(data, *footnotes)


def _causes(changes: Changes) -> Table:
    result = changes.result
    assert result.scenario is not None
    whose = "group" if result.scenario.market.group_by else "member"
    columns = ("group", whose), "expected_unpaid", "tail_contribution"
    largest = "expected_unpaid"
    footnotes = []
    if not result.causes["tail_contribution"].null_count:
        largest = "tail_contribution"
        footnotes.append(
            f"A tail contribution is what the {whose} leaves unpaid, averaged over the worst "
            f"{level(round(1 - result.tail_confidence, 12))} of cases by the arrangement's total, "
            "even if some of those have no loss. Together they make its expected shortfall."
        )
    if result.scenario.contagion is not None:
        footnotes.append("A knock-on default counts against the one that fails, not its debtor.")
    heading = f"Left unpaid in {changes.period}, by {whose}"
    return Table("causes", heading, columns, by=_BY, largest=largest, footnotes=footnotes)


def tail_footnote(changes: Changes) -> str:
    return (
        f"VaR is the loss in {changes.period} that is not exceeded with a confidence of "
        f"{level(changes.result.tail_confidence)}, and expected shortfall is the mean loss beyond "
        "it. A VaR of 0 means that a loss is rarer than that, not that there is no risk."
    )


def _tails(changes: Changes) -> Table:
    members = changes.result.members
    columns = ["member", *_POSTED, "expected_exposure", "loss_var", "loss_es"]
    table = Table("members", "Margin and risk by member", columns, by=_BY, unless_zero=_POSTED)
    if members["loss_var"].null_count == len(members):
        return replace(table, largest="expected_exposure").of(members)
    return replace(table, largest="loss_es").of(members, tail_footnote(changes))


def _defaults(changes: Changes) -> Iterator[Table]:
    result = changes.result
    if "defaults" in result.tables:
        # Past the first count that no path reached, every row would repeat the same bound.
        reached = sum(map(bool, result.defaults["probability"].to_pylist()))
        rows = result.defaults.slice(0, min(reached + 1, _MOST_DEFAULTS))
        shown = [("count", ""), ("probability", f"chance in {changes.period}")]
        table = Table("defaults", "Number of defaults", shown, data=rows)
        if result.details.get("sampling") == "importance":
            table = table.of(rows, "Under importance sampling the rarest counts can be far out.")
        yield table
    knock_on = [
        ("probability", f"chance of a knock-on default in {changes.period}"),
        ("expected_defaults", "expected knock-on defaults"),
        ("expected_unpaid", "expected extra unpaid"),
    ]
    yield Table("contagion", "Contagion", ["arrangement", *knock_on])


def _layers(changes: Changes, rows: pa.Table) -> Table:
    reaching = ("probability", f"chance of reaching it in {changes.period}")
    columns = "layer", "size", reaching, "expected_use"
    table = Table("layers", columns=columns, by=_BY_CCP, most=len(rows))
    if changes.is_sampled and rows["expected_use"].null_count:
        return table.of(rows, "A figure is left blank where too few paths reached the layer.")
    return table.of(rows)


def waterfalls(changes: Changes) -> Iterator[Block | Chart]:
    """The chart of the layers, and their table."""
    from fastclear.questions.losses.charts import reached_layers, waterfall

    caption = (
        "Layers are used from the top down, after the defaulters' own margin and contributions. "
        "One that is empty on a path is passed over, so a later one can be the likelier. Lines "
        "reach two standard errors each way. An open arrow is the 95% upper bound for a layer "
        "that no path reached."
    )
    depths = {name: len(rows) for name, rows in grouped(reached_layers(changes.result)).items()}
    yield from in_batches(partial(waterfall, changes.result), caption, depths, _LAYERS_A_PAGE)
    yield _layers(changes, shown_layers(changes.result))


def chances(changes: Changes) -> Table:
    heading = f"The chance in {changes.period} that a member's fund money is used"
    rows = changes.result.tables.get("chances")
    return Table("chances", heading, by=_BY_CCP, largest="any_contribution", data=rows)


def _exposures(result: Result, whose: str) -> Table:
    confidence = result.details.get("peak_confidence")
    return Table(
        f"{whose}_exposures",
        f"Exposure by {'CCP' if whose == 'ccp' else whose}",
        by=_BY,
        largest="peak_before_margin",
        data=result.tables.get(f"{whose}_exposures"),
        footnotes=[f"A peak is the {level(confidence)} quantile."] if confidence else [],
    )


def _other_questions(result: Result) -> Iterator[Section]:
    """Cost and the worst path, as their own questions answer them. Printing imports neither."""
    from fastclear.questions.cost.cost import cost
    from fastclear.questions.day.explain import explain

    assert result.scenario is not None
    yield Section("Margin and cost", list(_embedded(cost(result.scenario), result)))
    if result.tables.get("worst_paths"):
        try:
            story = list(_embedded(explain(result), result))
        except InputError:
            story = ["This version of fastclear draws other paths, so it cannot replay these."]
        weights = ["weight"] if result.sampling == "importance" else []
        columns = ["path", "unpaid", "defaults", *weights]
        names = result.scenario.arrangements
        few = [rows_with(result.worst_paths, arrangement=name)[:_WORST_PATHS] for name in names]
        worst = Table("worst_paths", "Worst paths", columns, by=_BY, data=pa.concat_tables(few))
        yield Section("The worst path", [*story, worst])


def _embedded(other: Result, result: Result) -> Iterator[Block | Chart]:
    """Another result's answer, its charts, and the notes that `result` lacks."""
    document = other.document()
    for block in document.answer:
        if isinstance(block, Table) and block.data is None:
            block = block.of(other.tables[block.name])
        yield block
    for section in document.sections or ():
        yield from (part for part in section.parts if isinstance(part, Chart))
    yield Bullets([note for note in other.notes if note not in result.notes])
