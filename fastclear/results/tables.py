"""The tables of a run. Each column is declared once, with its meaning."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pyarrow as pa


def column(name: str, meaning: str, kind: pa.DataType | None = None) -> pa.Field:
    """A column that carries its meaning in the Arrow metadata. The default type is float64."""
    return pa.field(name, kind or pa.float64(), metadata={"description": meaning})


def estimate(name: str, meaning: str) -> tuple[pa.Field, pa.Field]:
    """A sampled column and its standard error."""
    return column(name, meaning), column(f"{name}_se", f"standard error of {name}")


def build_table(schema: pa.Schema, blocks: Iterable[Mapping[str, Any]]) -> pa.Table:
    """Stack blocks of columns. A scalar fills its block; an absent column, or NaN, is null."""
    parts: dict[str, list[Any]] = {name: [] for name in schema.names}
    sizes = []
    for block in blocks:
        sizes.append(max((len(v) for v in block.values() if _is_column(v)), default=1))
        for name in {**parts, **block}:
            parts[name].append(block.get(name))
    return pa.table([_stacked(parts[f.name], sizes, f.type) for f in schema], schema=schema)


def _is_column(values: Any) -> bool:
    return isinstance(values, list) or (isinstance(values, np.ndarray) and values.ndim > 0)


def _stacked(parts: list[Any], sizes: list[int], kind: pa.DataType) -> pa.Array:
    if parts and kind == pa.float64():
        # NumPy takes None for NaN.
        floats = (np.asarray(part, float) for part in parts)
        columns = [x if x.ndim else np.full(n, x) for x, n in zip(floats, sizes, strict=True)]
        return pa.array(np.concatenate(columns), from_pandas=True)
    cells: list[Any] = []
    for part, size in zip(parts, sizes, strict=True):
        values = part.tolist() if isinstance(part, np.ndarray) else part
        cells += values if isinstance(values, list) else [values] * size
    return pa.array(cells, kind, from_pandas=True)


ARRANGEMENT = column("arrangement", "name of the arrangement", pa.string())
MEMBER = column("member", "name of the member", pa.string())
CCP = column("ccp", "name of the CCP", pa.string())
PARTNER = column("partner", "the CCP at the other end of the link", pa.string())
LAYER = column("layer", "layer of the waterfall", pa.string())
PATH = column("path", "number of the path, from 0", pa.int64())
WEIGHT = column("weight", "the path's likelihood ratio; 1 under plain sampling")
_EFFECTIVE = column("effective_paths", "how many equal paths the estimate rests on")
_SAMPLE = estimate("sample_loss", "mean loss over the run's own paths, as in its losses")
_BOUND = column("probability_upper", "one-sided 95% upper bound of probability")
_EXPOSURE = (
    *estimate("mean_before_margin", "mean exposure, ignoring margin"),
    *estimate("peak_before_margin", "peak_confidence quantile of exposure, ignoring margin"),
    *estimate("mean_after_margin", "mean exposure beyond margin held"),
    *estimate("peak_after_margin", "peak_confidence quantile of exposure beyond margin held"),
)

MEMBERS = pa.schema(
    [
        ARRANGEMENT,
        MEMBER,
        column("initial_margin", "margin that the member posts"),
        column("default_fund", "its contributions to default funds"),
        column("expected_exposure", "expected exposure beyond margin held; exact"),
        *estimate("expected_loss", "expected loss from others' defaults"),
        *estimate("bilateral_loss", "the part lost on bilateral netting sets"),
        *estimate("ccp_loss", "the part lost through CCPs' loss sharing"),
        *estimate("loss_var", "tail_confidence quantile of the loss"),
        *estimate("loss_es", "expected shortfall of the loss at tail_confidence"),
        _EFFECTIVE,
        *estimate("loss_if_survives", "mean loss, given that the member survives"),
        *_SAMPLE,
    ]
)
GROUPS = pa.schema(
    [
        ARRANGEMENT,
        column("group", "name of the group", pa.string()),
        column("members", "how many members it has", pa.int64()),
        column("initial_margin", "margin that they post"),
        column("default_fund", "their contributions to default funds"),
        *estimate("expected_loss", "their expected loss from defaults"),
        *estimate("expected_unpaid", "what they are expected to leave unpaid"),
    ]
)
ACCOUNTS = pa.schema(
    [
        ARRANGEMENT,
        CCP,
        column("account", "name of the account; a member's house accounts are one", pa.string()),
        MEMBER,
        column("kind", "house or client", pa.string()),
        column("ported", "whether it moves to another member in a default", pa.bool_()),
        column("initial_margin", "margin that the account posts"),
        column("liquidation_cost", "what closing it out adds to its debt"),
        column("expected_exposure", "of the CCP to the account, beyond its margin; exact"),
        *estimate("beyond_margin", "expected loss beyond its margin, from its member's default"),
    ]
)
CCPS = pa.schema(
    [
        ARRANGEMENT,
        CCP,
        column("initial_margin", "margin held from members and linked CCPs"),
        column("default_fund", "size of the fund"),
        column("expected_exposure", "to members and linked CCPs, beyond margin; exact"),
        *estimate("expected_loss", "on its own defaulters, beyond their margin and contributions"),
    ]
)
COMPARISON = pa.schema(
    [
        ARRANGEMENT,
        MEMBER,
        *estimate("change", "expected loss less the first arrangement's"),
        *estimate("change_if_shared", "the change, were survivors to share what is uncovered"),
        column("verdict", "gains, loses, unchanged or undecided", pa.string()),
        column("reason", "why undecided: noise, shared noise, few paths or uncovered", pa.string()),
        column("basis", "the column that decides: change or change_if_shared", pa.string()),
    ]
)
TOTALS = pa.schema(
    [
        ARRANGEMENT,
        column("initial_margin", "margin that all members post"),
        column("default_fund", "all default funds"),
        column("expected_exposure", "all members' expected exposure; exact"),
        *estimate("expected_loss", "all members' expected loss"),
        *estimate("change", "expected_loss less the first arrangement's"),
        *estimate("expected_unpaid", "what defaulters leave unpaid, whoever bears it"),
        *_SAMPLE,
    ]
)
DEFAULTS = pa.schema(
    [
        column("count", "number of members", pa.int64()),
        *estimate("probability", "that at least count members default, before contagion"),
        _BOUND,
    ]
)
LAYERS = pa.schema(
    [
        ARRANGEMENT,
        CCP,
        LAYER,
        column("size", "size before any default; null where it has no fixed size"),
        *estimate("probability", "that the layer is touched"),
        _BOUND,
        *estimate("expected_use", "expected amount that it absorbs"),
        _EFFECTIVE,
        *estimate("ccp_capital_use", "the part of expected_use that the CCP's own money meets"),
    ]
)
MEMBER_LAYERS = pa.schema(
    [ARRANGEMENT, MEMBER, LAYER, *estimate("expected_loss", "the part of ccp_loss in this layer")]
)
LINKS = pa.schema(
    [
        ARRANGEMENT,
        CCP,
        PARTNER,
        column("initial_margin", "margin that ccp posts to partner"),
        column("expected_exposure", "of ccp to partner, beyond margin; exact"),
        *estimate("probability", "that partner passes a loss to ccp"),
        _BOUND,
        *estimate("expected_loss", "expected amount that partner passes to ccp"),
    ]
)
CONTAGION = pa.schema(
    [
        ARRANGEMENT,
        *estimate("probability", "that losses make at least one survivor default"),
        _BOUND,
        *estimate("expected_defaults", "expected number of defaults by contagion"),
        *estimate("expected_rounds", "expected number of later rounds"),
        *estimate("expected_unpaid", "expected amount that the later rounds leave unpaid"),
    ]
)
WORST_PATHS = pa.schema(
    [
        ARRANGEMENT,
        PATH,
        column("unpaid", "what defaulters leave unpaid on the path"),
        column("defaults", "members that default, before contagion", pa.int64()),
        WEIGHT,
    ]
)
EXCEEDANCE = pa.schema(
    [
        ARRANGEMENT,
        column("loss", "a level of all members' losses together"),
        *estimate("probability", "that they reach it"),
    ]
)
MEMBER_EXPOSURES = pa.schema([ARRANGEMENT, MEMBER, *_EXPOSURE])
CCP_EXPOSURES = pa.schema([ARRANGEMENT, CCP, *_EXPOSURE])
LINK_EXPOSURES = pa.schema([ARRANGEMENT, CCP, PARTNER, *_EXPOSURE])
_LABEL = pa.dictionary(pa.int16(), pa.string())
LOSSES = pa.schema(
    [
        PATH,
        ARRANGEMENT.with_type(_LABEL),
        MEMBER.with_type(_LABEL),
        column("bilateral_loss", "what the member loses on bilateral netting sets"),
        column("ccp_loss", "what it loses through CCPs' loss sharing"),
        WEIGHT,
    ]
)
