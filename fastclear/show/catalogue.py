"""The columns that several questions share: what each one means, and what kind of value it holds.

A column that only one question has is declared in that question's folder, by `column`.
"""

from enum import StrEnum, auto
from typing import NamedTuple

import pyarrow as pa


class Kind(StrEnum):
    """What a column holds, which gives its Arrow type and the way that it is shown."""

    NAME = auto()  # Says whose row it is.
    TEXT = auto()
    FLAG = auto()
    COUNT = auto()
    LABEL = auto()  # A whole number that names a row, such as a path.
    AMOUNT = auto()  # In the scenario's unit.
    CHANGE = auto()  # An amount that is shown with its sign.
    SHARE = auto()  # A share or a probability, shown in per cent.
    SHARE_CHANGE = auto()
    NUMBER = auto()
    P_VALUE = auto()

    @property
    def arrow(self) -> pa.DataType:
        if self in (Kind.NAME, Kind.TEXT):
            return pa.string()
        if self in (Kind.COUNT, Kind.LABEL):
            return pa.int64()
        return pa.bool_() if self is Kind.FLAG else pa.float64()


class Entry(NamedTuple):
    """`heading` stands over the column where its name, in words, would not do."""

    meaning: str
    kind: Kind = Kind.AMOUNT
    heading: str = ""


CATALOGUE = {
    # Whose row it is
    "arrangement": Entry("name of the arrangement", Kind.NAME),
    "ccp": Entry("name of the CCP", Kind.NAME),
    "partner": Entry("the CCP at the other end of the link", Kind.NAME),
    "layer": Entry("layer of the waterfall", Kind.NAME),
    "member": Entry("name of the member", Kind.NAME),
    "counterparty": Entry("the other member, or the CCP", Kind.NAME),
    "group": Entry("name of the group, whose members default as one", Kind.NAME),
    "account": Entry("name of the account; a member's house accounts are one", Kind.NAME),
    "asset_class": Entry("name of the asset class", Kind.NAME),
    "day": Entry("the history's label of the day", Kind.NAME),
    "as_of": Entry("the book's date; null if it has none", Kind.NAME, "date"),
    "shock": Entry("the day or name of the worst shock; null if there is none", Kind.TEXT),
    "groups": Entry("the groups that default on it", Kind.TEXT, "who defaults"),
    "path": Entry("number of the path, from 0", Kind.LABEL),
    # Members, accounts and classes
    "members": Entry("number of members", Kind.COUNT),
    "kind": Entry("house or client", Kind.TEXT),
    "ported": Entry("whether it moves to another member in a default", Kind.FLAG),
    "volatility": Entry("standard deviation of the change in a unit of notional", Kind.SHARE),
    "market_correlation": Entry("correlation with the market factor", Kind.NUMBER),
    "common_share": Entry("share of variance common to all who trade the class", Kind.SHARE),
    # Resources, and what they cost
    "initial_margin": Entry("initial margin posted"),
    "default_fund": Entry("contributions to default funds"),
    "skin_in_the_game": Entry("the CCP's own money, in all layers"),
    "size": Entry("size before any default; null where it has no fixed size"),
    "liquidation_cost": Entry("what closing the account out adds to its debt"),
    "capital": Entry("capital held"),
    "fund_capital": Entry("capital against default-fund contributions and loss sharing"),
    "cost": Entry("yearly cost of collateral and capital", heading="cost a year"),
    "confidence": Entry("confidence level", Kind.SHARE),
    "netting_ratio": Entry("risk left after netting, over the first arrangement's", Kind.NUMBER),
    "break_even_ratio": Entry(
        "the netting_ratio at which the two cost the same", Kind.NUMBER, "break-even ratio"
    ),
    "concentration": Entry("the two largest groups' share of all members' risk", Kind.SHARE),
    "margin_to_fund": Entry("members' margin over the fund", Kind.NUMBER),
    "conditional_confidence": Entry("that the fund suffices, given a margin breach", Kind.SHARE),
    # Losses, and who bears them
    "variation_margin": Entry("net loss in value, which it pays; negative if a gain"),
    "expected_exposure": Entry("expected exposure beyond margin held"),
    "beyond_margin": Entry("the account's loss over its margin", heading="loss over margin"),
    "over_margin": Entry(
        "two groups' loss over margin on one shock, at its largest", heading="Cover 2 loss"
    ),
    "liquid_assets": Entry("as given; null for a member that is not, and so pays in full"),
    "own_shortfall": Entry("the shortfall if all the others paid in full"),
    "unpaid": Entry("what defaulters owe beyond their own resources, which others bear"),
    "expected_unpaid": Entry("what defaulters are expected to leave unpaid, whoever bears it"),
    "loss": Entry("what it loses from the defaults"),
    "expected_loss": Entry("expected loss from others' defaults"),
    "loss_if_survives": Entry(
        "expected loss, conditional on survival", heading="loss conditional on survival"
    ),
    "bilateral_loss": Entry("the part lost on bilateral netting sets"),
    "ccp_loss": Entry("the part lost through CCPs' loss sharing", heading="loss at CCPs"),
    "ccp_capital": Entry("the part that CCPs meet with their own money", heading="CCPs' capital"),
    "assessments": Entry("what members are called for beyond their contributions"),
    "uncovered": Entry("the part that passes every layer, which nobody is bound to bear"),
    "change": Entry("the figure less the first arrangement's", Kind.CHANGE),
    "verdict": Entry("gains, loses, unchanged or undecided", Kind.TEXT),
    "reason": Entry("why the verdict is what it is", Kind.TEXT),
    "loss_var": Entry("tail_confidence quantile of the loss", heading="VaR"),
    "loss_es": Entry("mean loss beyond that quantile", heading="expected shortfall"),
    # Sampling
    "probability": Entry("the probability over the horizon", Kind.SHARE),
    "probability_upper": Entry("one-sided 95% upper bound of probability", Kind.SHARE),
    "share_of_networks": Entry("of the generated networks tried, where it holds", Kind.SHARE),
    "effective_paths": Entry("how many equal paths the estimate rests on", Kind.NUMBER),
    "weight": Entry("the path's likelihood ratio; 1 under plain sampling", Kind.NUMBER),
}


def column(name: str, meaning: str = "", kind: Kind | None = None, heading: str = "") -> pa.Field:
    """A column of the catalogue, whose meaning a table may narrow, or one of a question's own."""
    entry = Entry(meaning) if meaning and name not in CATALOGUE else CATALOGUE[name]
    kind = kind or entry.kind
    metadata = {
        "description": meaning or entry.meaning,
        "kind": kind.value,
        "heading": heading or entry.heading,
    }
    return pa.field(name, kind.arrow, metadata=metadata)


def estimate(
    name: str, meaning: str = "", kind: Kind | None = None, heading: str = ""
) -> tuple[pa.Field, pa.Field]:
    """A sampled column, and its standard error."""
    value = column(name, meaning, kind, heading)
    return value, column(f"{name}_se", f"standard error of {name}", entry_of(value).kind)


def entry_of(field: pa.Field) -> Entry:
    """What a column holds. One that was stored or built without a kind goes by name and type."""
    stated = {key.decode(): value.decode() for key, value in (field.metadata or {}).items()}
    known = CATALOGUE.get(field.name)
    if known is None or known.kind.arrow != field.type:
        known = Entry("", _kind_of(field.type))
    return Entry(
        meaning=stated.get("description", known.meaning),
        kind=Kind(stated.get("kind", known.kind)),
        heading=stated.get("heading", known.heading),
    )


def _kind_of(arrow: pa.DataType) -> Kind:
    if pa.types.is_floating(arrow):
        return Kind.NUMBER
    if pa.types.is_integer(arrow):
        return Kind.COUNT
    return Kind.FLAG if pa.types.is_boolean(arrow) else Kind.TEXT
