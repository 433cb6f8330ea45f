"""What `compare`, `simulate` and `exact` return. They share their columns, and one view."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from fastclear.errors import InputError
from fastclear.io.run_folder import RunRecord, open_dataset
from fastclear.questions.losses import member_view, view
from fastclear.show.catalogue import Kind, column, estimate
from fastclear.show.declared import Declared
from fastclear.show.document import Document
from fastclear.show.result import Result

if TYPE_CHECKING:
    import pyarrow.dataset

_POSTED = (column("initial_margin"), column("default_fund"))
_LOSS_IN_PARTS = (*estimate("expected_loss"), *estimate("bilateral_loss"), *estimate("ccp_loss"))
_IF_SURVIVES = estimate("loss_if_survives")
_TAILS = (*estimate("loss_var"), *estimate("loss_es"))
_SAMPLE = estimate("sample_loss", "mean loss over the run's own paths, as in its losses")
_UNPAID = estimate("expected_unpaid")
_BORNE = estimate("expected_loss", "the part that members bear", heading="borne by members")
_CHANGE = estimate("change", "expected_loss less the first arrangement's")
_VERDICT = (
    *_CHANGE,
    *estimate(
        "change_if_shared", "the change, were survivors to share what is uncovered", Kind.CHANGE
    ),
    column("verdict"),
    column("reason", "why undecided: noise, shared noise, few paths or uncovered"),
    column("basis", "the column that decides: change or change_if_shared", Kind.TEXT),
)
_CHANCES = (
    *estimate(
        "any_contribution",
        "chance that it survives and loses some of its contribution",
        Kind.SHARE,
        "loses some of its contribution",
    ),
    *estimate(
        "whole_contribution", "chance that it survives and loses all of it", Kind.SHARE, "loses all"
    ),
    *estimate(
        "assessment", "chance that it survives and is called for more", Kind.SHARE, "is assessed"
    ),
)
_EXPOSURE = (
    *estimate("mean_before_margin", "mean exposure, ignoring margin"),
    *estimate("peak_before_margin", "peak_confidence quantile of exposure, ignoring margin"),
    *estimate("mean_after_margin", "mean exposure beyond margin held"),
    *estimate("peak_after_margin", "peak_confidence quantile of exposure beyond margin held"),
)
_ONE_MEMBER = (
    *estimate("expected_loss", "expected loss over the horizon"),
    *estimate("yearly_loss", "the same for a year of 252 days; null without horizon_days"),
    *estimate(
        "contribution_bp",
        "yearly_loss in basis points of its contributions",
        Kind.NUMBER,
        "basis points of contribution",
    ),
    *estimate(
        "margin_bp",
        "yearly_loss in basis points of its initial margin",
        Kind.NUMBER,
        "basis points of margin",
    ),
    *_CHANCES,
    *_TAILS,
    column("fund_capital", "capital for its contributions: Basel's, where k_ccp is given"),
    column("capital", "that, and capital for its exposure to CCPs and counterparties"),
)
_LAYERS = Declared(
    "layer of a CCP's waterfall",
    "arrangement",
    "ccp",
    "layer",
    "size",
    estimate("probability", "that the layer is touched"),
    "probability_upper",
    estimate("expected_use", "expected amount that it absorbs"),
    "effective_paths",
    estimate("ccp_capital_use", "the part of expected_use that the CCP's own money meets"),
)


class CompareResult(Result):
    """What `compare` returns."""

    precision: float
    reached: float
    paths: int
    seed: int
    networks: int
    method: str

    totals = Declared(
        "arrangement",
        "arrangement",
        _UNPAID,
        _BORNE,
        estimate("ccp_capital"),
        estimate("uncovered"),
        estimate("loss_if_survives", "the sum over members of their loss_if_survives"),
        estimate("unpaid_change", "expected_unpaid less the first arrangement's", Kind.CHANGE),
        _CHANGE,
        _POSTED,
        "cost",
    )
    members = Declared(
        "member", "arrangement", "member", _LOSS_IN_PARTS, _IF_SURVIVES, _TAILS, _POSTED, "cost"
    )
    comparison = Declared(
        "member",
        "arrangement",
        "member",
        _VERDICT,
        estimate(
            "share_of_networks",
            "of the networks tried, where the change points this way",
            Kind.SHARE,
            "networks that agree",
        ),
    )
    layers = _LAYERS
    chances = Declared(
        "member that contributes to a fund", "arrangement", "ccp", "member", _CHANCES
    )
    causes = Declared(
        "group; a member alone is one",
        "arrangement",
        "group",
        estimate("expected_unpaid", "what its members are expected to leave unpaid"),
        estimate(
            "tail_contribution",
            "the same on the worst 1 - tail_confidence of paths, by all that is left unpaid",
        ),
    )
    member_summary = Declared(
        "arrangement, given a member; its chances are null if it contributes at several CCPs",
        "arrangement",
        "member",
        column("default_fund", heading="contribution"),
        "initial_margin",
        _ONE_MEMBER,
        column("funding_cost", "yearly cost of margin and contributions", heading="funding"),
        column("capital_cost", "yearly cost of capital", heading="cost of capital"),
        estimate(
            "added_uncovered",
            "yearly rise in its share of what is uncovered, where its verdict counts that",
            heading="added share of uncovered",
        ),
        estimate(
            "total_cost",
            "funding_cost + capital_cost + yearly_loss + added_uncovered",
            heading="total a year",
        ),
    )
    sensitivity = Declared(
        "changed assumption, given a member",
        "arrangement",
        column("assumption", "what was changed; the first row changes nothing", Kind.NAME),
        column("setting", "what it was changed to", Kind.NAME),
        _ONE_MEMBER,
    )

    def document(self) -> Document:
        return member_view.document(self) if "member" in self.details else view.document(self)


class _MarketResult(Result):
    """The tables that have exact cells."""

    members = Declared(
        "member",
        "arrangement",
        "member",
        _POSTED,
        "expected_exposure",
        _LOSS_IN_PARTS,
        _TAILS,
        "effective_paths",
        _IF_SURVIVES,
        _SAMPLE,
    )
    ccps = Declared(
        "CCP",
        "arrangement",
        "ccp",
        column("initial_margin", "margin held from members and linked CCPs", heading="margin held"),
        column("default_fund", "size of the fund"),
        column("expected_exposure", "to members and linked CCPs, beyond margin; exact"),
        estimate("expected_loss", "on its own defaulters, beyond their margin and contributions"),
    )
    comparison = Declared("member", "arrangement", "member", _VERDICT)
    totals = Declared(
        "arrangement",
        "arrangement",
        _POSTED,
        "expected_exposure",
        _BORNE,
        _CHANGE,
        _UNPAID,
        _SAMPLE,
    )
    layers = _LAYERS
    links = Declared(
        "end of a link",
        "arrangement",
        "ccp",
        "partner",
        column("initial_margin", "margin that ccp posts to partner"),
        column("expected_exposure", "of ccp to partner, beyond margin; exact"),
        estimate("probability", "that partner passes a loss to ccp"),
        "probability_upper",
        estimate("expected_loss", "expected amount that partner passes to ccp"),
    )
    defaults = Declared(
        "number of defaults",
        column("count", "number of members", Kind.COUNT, "defaults, at least"),
        estimate("probability", "that at least count members default, before contagion"),
        "probability_upper",
    )
    groups = Declared(
        "group, if the market has a group_by",
        "arrangement",
        "group",
        "members",
        _POSTED,
        estimate("expected_loss"),
        estimate("expected_unpaid", "what its members are expected to leave unpaid"),
    )
    accounts = Declared(
        "account, if a CCP has its own",
        "arrangement",
        "ccp",
        "account",
        "member",
        "kind",
        "ported",
        "initial_margin",
        "liquidation_cost",
        column("expected_exposure", "of the CCP to the account, beyond its margin; exact"),
        estimate(
            "beyond_margin",
            "expected loss beyond its margin, from its member's default",
            heading="expected loss over margin",
        ),
    )

    def document(self) -> Document:
        return view.document(self)


class ExactResult(_MarketResult):
    """What `exact` returns."""

    relative_error: float


class RunResult(_MarketResult):
    """What `simulate` and `read` return."""

    complete: bool
    paths: int
    seed: int
    sampling: str
    means_from: str

    member_layers = Declared(
        "member and layer",
        "arrangement",
        "member",
        "layer",
        estimate("expected_loss", "the part of ccp_loss in this layer"),
    )
    contagion = Declared(
        "arrangement, under contagion",
        "arrangement",
        estimate("probability", "that losses make at least one survivor default"),
        "probability_upper",
        estimate("expected_defaults", "expected number of defaults by contagion", Kind.NUMBER),
        estimate("expected_rounds", "expected number of later rounds", Kind.NUMBER),
        estimate("expected_unpaid", "expected amount that the later rounds leave unpaid"),
    )
    worst_paths = Declared(
        "path among those that leave most unpaid",
        "arrangement",
        "path",
        "unpaid",
        column("defaults", "members that default, before contagion", Kind.COUNT),
        "weight",
    )
    exceedance = Declared(
        "level of loss",
        "arrangement",
        column("loss", "a level of all members' losses together"),
        estimate("probability", "that they reach it"),
    )
    member_exposures = Declared("member, with exposures", "arrangement", "member", _EXPOSURE)
    ccp_exposures = Declared("CCP, with exposures", "arrangement", "ccp", _EXPOSURE)
    link_exposures = Declared(
        "end of a link, with exposures", "arrangement", "ccp", "partner", _EXPOSURE
    )

    @property
    def losses(self) -> "pyarrow.dataset.Dataset":
        """A saved run's non-zero losses, one row each, as a dataset that is read on demand."""
        if "folder" not in self.details:
            raise InputError("losses are kept only in a run folder. Pass out=... to simulate.")
        return open_dataset(Path(self.details["folder"]), "losses", self.paths)

    @property
    def causes(self) -> "pyarrow.dataset.Dataset":
        """What each defaulter leaves unpaid on each path, where that is not zero, as a dataset."""
        import pyarrow.dataset

        if not self.details.get("causes"):
            raise InputError("causes were not kept. Pass causes=True to simulate, or add --causes.")
        if "folder" not in self.details:
            return pyarrow.dataset.dataset(self.tables["causes"])
        return open_dataset(Path(self.details["folder"]), "causes", self.paths)


def tables_of(
    kind: type[Result], blocks: Mapping[str, Iterable[dict[str, Any]]]
) -> dict[str, pa.Table]:
    """The tables that have blocks. Each takes its own columns, so that several can share them."""
    return {
        name: table.build({key: x.get(key) for key in table.schema.names} for x in blocks[name])
        for name, table in kind.declared().items()
        if name in blocks
    }


def run_result(record: RunRecord) -> RunResult:
    """The run as a result. Its columns get today's labels, which an earlier release's lack."""
    tables = dict(record.tables)
    for name, declared in RunResult.declared().items():
        if name in tables:
            today = {(field.name, field.type): field for field in declared.schema}
            fields = [today.get((field.name, field.type), field) for field in tables[name].schema]
            tables[name] = pa.table(tables[name].columns, schema=pa.schema(fields))
    return RunResult("simulate", tables, record.scenario, record.notes, record.details)
