"""What `compare`, `simulate` and `exact` say: one screen, and a page that opens the same way."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import pyarrow as pa

from fastclear.model.scenario import Scenario
from fastclear.questions.losses import columns, sentences
from fastclear.questions.losses.changes import Changes, Row, shown_layers
from fastclear.questions.losses.method import advice, method
from fastclear.questions.losses.notes import ZERO_VAR
from fastclear.questions.losses.verdicts import SURE
from fastclear.show.assumptions import assumptions
from fastclear.show.catalogue import Kind, column, estimate
from fastclear.show.declared import grouped, rows_with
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
# With one arrangement its waterfalls take the place of the comparison, if they fit.
_LAYERS_A_SCREEN = 14
_MOST_DEFAULTS = 12
_FEW_POINTS = 3
_POSTED = ("initial_margin", "default_fund")
_BY_CCP = ("arrangement", "ccp")
_TOTALS_SCHEMA = pa.schema(
    [
        *columns.COMPARED_TOTALS.schema,
        column("expected_exposure"),
        column("posted", "initial margin and default funds together", heading="margin and funds"),
    ]
)
_CHANGES_SCHEMA = pa.schema(
    [
        *columns.COMPARED_VERDICTS.schema,
        *estimate("expected_loss"),
        *estimate("loss_if_survives"),
        *estimate("share", "the change, over the baseline's loss", Kind.SHARE_CHANGE, "change"),
        *estimate("shared", "the same if shared", Kind.SHARE_CHANGE, "if uncovered is shared"),
    ]
)
_GROUPS = Table(
    "groups",
    columns=["group", "members", *_POSTED, "expected_unpaid", "expected_loss"],
    by=["arrangement"],
    largest="expected_unpaid",
    unless_zero=_POSTED,
)
_ACCOUNTS = Table(
    "accounts",
    columns=[
        *("account", "member", "kind", "ported", "initial_margin", "liquidation_cost"),
        *("expected_exposure", "beyond_margin"),
    ],
    by=_BY_CCP,
    largest="expected_exposure",
    unless_zero=["ported", "liquidation_cost"],
)
_CCPS = Table(
    "ccps",
    "CCPs",
    by=["arrangement"],
    unless_zero=_POSTED,
    footnotes=["A CCP's loss is what its defaulters' own margin and contributions do not cover."],
)


def document(result: Result) -> Document:
    own = own_member(result)
    if own:
        result = only(result, own)
    changes = Changes(result)
    details = list(_findings(changes))
    if not changes.alternatives and len(result.layers) <= _LAYERS_A_SCREEN:
        details.append(layers(changes))
    details.append(replace(_exposures(result, "member"), most=3))
    return Document(
        title="Who bears the counterparty risk?",
        answer=[*unfinished(result), " ".join(sentences.headline(changes)), _overview(changes)],
        details=details,
        sections=_sections(changes),
        method=list(method(result)),
        assumptions=inputs(result.scenario, own),
        advice=list(advice(changes)),
        notes=notes(result),
    )


def own_member(result: Result) -> str:
    """The one real member of a scenario whose others are made up, and so go unnamed; or ""."""
    return result.scenario.own_member if result.scenario else ""


def only(result: Result, member: str) -> Result:
    """The result without the rows of other members."""
    tables = {name: _rows_of(table, member) for name, table in result.tables.items()}
    return replace(result, tables=tables)


def _rows_of(table: pa.Table, member: str) -> pa.Table:
    return rows_with(table, member=member) if "member" in table.column_names else table


def inputs(scenario: Scenario | None, member: str) -> Iterator[Block]:
    """The assumptions. Given a member, their tables have no other's row."""
    for block in assumptions(scenario):
        if member and isinstance(block, Table) and block.data:
            yield block.of(_rows_of(block.data, member))
        else:
            yield block


def notes(result: Result) -> list[str]:
    """All but those that the view says in their place."""
    placed = (ZERO_VAR.code, "incomplete")
    return [note for note in result.notes if getattr(note, "code", None) not in placed]


def unfinished(result: Result) -> Iterator[Alert]:
    details = result.details
    if details.get("complete") is False:
        done = details["paths"]
        asked = details["requested_paths"]
        yield Alert(f"This run is incomplete: it has {done:,} of the {asked:,} paths asked for.")


def _totals(changes: Changes) -> pa.Table:
    rows = [
        row | {"posted": row["initial_margin"] + row["default_fund"]}
        for row in changes.totals.values()
    ]
    return pa.Table.from_pylist(rows, _TOTALS_SCHEMA)


def _overview(changes: Changes) -> Table:
    unpaid = ("expected_unpaid", f"expected unpaid in {changes.period}")
    last = "cost" if changes.result.kind == "compare" else "expected_exposure"
    return Table(
        "totals",
        columns=["arrangement", unpaid, "expected_loss", "uncovered", "posted", last],
        unless_zero=["uncovered", "posted", "cost"],
        most=len(changes.totals),
        data=_totals(changes),
    )


def _findings(changes: Changes) -> Iterator[Block]:
    if not changes.alternatives:
        points = [] if own_member(changes.result) else list(sentences.concentration(changes))
        yield Bullets([*points, *sentences.depths(changes)])
    for name in changes.alternatives:
        if points := list(sentences.findings(changes, name)):
            yield f"Under {quoted(name)}:"
            yield Bullets(points)


def _sections(changes: Changes) -> Iterator[Section]:
    from fastclear.questions.losses import causes_view, charts
    from fastclear.questions.losses.other_sections import other_sections

    result = changes.result
    caption = "What defaulters owe beyond their own margin and contributions, and where it falls."
    unpaid = Chart(partial(charts.who_bears, result), caption)
    yield Section("What is left unpaid", [unpaid, _by_bearer(changes)])
    heading = "Who gains and who loses" if changes.alternatives else "Who bears it"
    yield Section(heading, [*_change_charts(changes), *_findings(changes), _by_member(changes)])
    if result.kind == "compare" and "causes" in result.tables and not own_member(result):
        yield causes_view.section(result)

    caption = (
        "The chance that all members' losses together reach each level. A lower curve is safer. "
        "Bands reach two standard errors each way."
    )
    exceedance = Chart(partial(charts.loss_exceedance, result), caption)
    heading = "Exposure and defaults" if result.kind == "exact" else "Large losses"
    # A loss or two would make a dot, and no curve.
    curves = [exceedance] if len(result.tables.get("exceedance", ())) > _FEW_POINTS else []
    yield Section(heading, [*curves, _tails(changes), *_defaults(changes)])

    links = Table("links", "Links between CCPs", by=["arrangement"])
    yield Section("Default waterfalls", [*waterfalls(changes), chances(changes), _CCPS, links])
    if "groups" in result.tables and max(result.groups["members"].to_pylist()) > 1:
        yield Section("Groups, each of which defaults as one", [_GROUPS])
    if "accounts" in result.tables:
        yield Section("Accounts", [_ACCOUNTS.of(result.accounts)])
    yield Section("Exposures", [_exposures(result, whose) for whose in ("member", "ccp", "link")])
    if not own_member(result):
        yield from other_sections(result)


def _has_bilateral_losses(changes: Changes) -> bool:
    """Without them, the loss conditional on survival adds nothing."""
    return any(row["bilateral_loss"] for rows in changes.members.values() for row in rows)


def _by_bearer(changes: Changes) -> Table:
    shown = ["arrangement", "expected_loss", "ccp_capital", "uncovered"]
    footnotes = []
    if _has_bilateral_losses(changes):
        shown.append("loss_if_survives")
        footnotes.append(
            "Bilateral losses fall on members that default too, while a CCP charges only "
            "survivors. The loss conditional on survival counts both alike."
        )
    return Table(
        "totals",
        columns=[*shown, *_POSTED],
        unless_zero=["ccp_capital", "uncovered", *_POSTED],
        footnotes=footnotes,
        data=_totals(changes),
    )


def _change_charts(changes: Changes) -> list[Chart]:
    from fastclear.questions.losses.change_chart import PANELS_ACROSS, change_by_member, comparable

    caption = (
        "Bars to the left are falls in expected loss, each as a share of the member's own loss "
        "under the baseline. A grey bar, however long, is undecided."
    )
    if changes.is_sampled:
        caption += f" Whiskers reach {SURE} standard errors each way."
    draw = partial(change_by_member, changes.result, per_cent=True)
    return in_batches(draw, caption, dict.fromkeys(comparable(changes), 1), PANELS_ACROSS)


def _by_member(changes: Changes) -> Table:
    def shown(row: Row) -> Row:
        if row["arrangement"] == changes.baseline:
            return row | {"verdict": None, "share_of_networks": None}
        change = changes.of_member(row, "change")
        row = row | {"share": change.share, "share_se": change.share_error}
        if (change := changes.of_member(row)).if_shared:
            row |= {"shared": change.share, "shared_se": change.share_error}
        return row

    rows = [shown(row) for members in changes.members.values() for row in members]
    rows = [row for row in rows if row["expected_loss"] is not None]
    names: list[str | tuple[str, str]] = ["member", ("expected_loss", "loss")]
    if _has_bilateral_losses(changes):
        names.append(("loss_if_survives", "conditional on survival"))
    names += ["share", "shared", "verdict"]
    if changes.result.details.get("networks", 1) > 1:
        names.append("share_of_networks")
    guide = (
        f"A member gains when its expected loss is lower than under {quoted(changes.baseline)} "
        f"by more than {SURE} times its error, and would still be if survivors shared what is "
        "uncovered. It loses when either is higher."
    )
    return Table(
        "comparison",
        f"Expected loss by member, in {changes.period}",
        names,
        by=["arrangement"],
        largest="expected_loss",
        footnotes=[guide] if any(row["verdict"] for row in rows) else [],
        data=pa.Table.from_pylist(rows, _CHANGES_SCHEMA),
    )


def tail_footnote(changes: Changes) -> str:
    return (
        f"VaR is the loss in {changes.period} that is not exceeded with a confidence of "
        f"{level(changes.result.tail_confidence)}, and expected shortfall is the mean loss beyond "
        "it. A VaR of 0 means that a loss is rarer than that, not that there is no risk."
    )


def _tails(changes: Changes) -> Table:
    members = changes.result.members
    has_tails = members["loss_var"].null_count < len(members)
    return Table(
        "members",
        "Margin and risk by member",
        ["member", *_POSTED, "expected_exposure", "loss_var", "loss_es"],
        data=members,
        by=["arrangement"],
        largest="loss_es" if has_tails else "expected_exposure",
        unless_zero=_POSTED,
        footnotes=[tail_footnote(changes)] if has_tails else [],
    )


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
    yield Table(
        "contagion",
        "Contagion",
        [
            "arrangement",
            ("probability", f"chance of a knock-on default in {changes.period}"),
            ("expected_defaults", "expected knock-on defaults"),
            ("expected_unpaid", "expected extra unpaid"),
        ],
    )


def layers(changes: Changes) -> Table:
    """Each waterfall, with the chance of reaching each layer."""
    rows = shown_layers(changes.result)
    footnotes = []
    if changes.is_sampled and rows["expected_use"].null_count:
        footnotes.append("A figure is left blank where too few paths reached the layer.")
    return Table(
        "layers",
        "Default waterfalls",
        [
            "layer",
            "size",
            ("probability", f"chance of reaching it in {changes.period}"),
            "expected_use",
        ],
        by=_BY_CCP,
        most=len(rows),
        footnotes=footnotes,
        data=rows,
    )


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
    yield replace(layers(changes), heading="")


def chances(changes: Changes) -> Table:
    return Table(
        "chances",
        f"The chance in {changes.period} that a member's fund money is used",
        by=_BY_CCP,
        largest="any_contribution",
        data=changes.result.tables.get("chances"),
    )


def _exposures(result: Result, whose: str) -> Table:
    confidence = result.details.get("peak_confidence")
    return Table(
        f"{whose}_exposures",
        f"Exposure by {'CCP' if whose == 'ccp' else whose}",
        by=["arrangement"],
        largest="peak_before_margin",
        data=result.tables.get(f"{whose}_exposures"),
        footnotes=[f"A peak is the {level(confidence)} quantile."] if confidence else [],
    )
