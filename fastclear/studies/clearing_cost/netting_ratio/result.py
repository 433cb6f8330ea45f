"""The tables of `calibrate_netting_ratio`, and what they say."""

from fastclear.notes import Note
from fastclear.show.catalogue import Kind, column, estimate
from fastclear.show.declared import Declared
from fastclear.show.document import Alert, Document, Table
from fastclear.show.result import Result

CAUTION = Note(
    "mostly-prior",
    "This method mostly returns its prior: markets whose true netting ratios differ more than "
    "tenfold all come back near 4 to 5 under full netting. Standard errors measure sampling noise "
    "alone. Where positions by class are known, take netting_ratio from fastclear.cost instead.",
)
_VARIANT = column("variant", "constrained, unconstrained or restricted", Kind.NAME)


class NettingRatioResult(Result):
    """What `calibrate_netting_ratio` returns."""

    ratios = Declared(
        "member, variant and netting",
        "member",
        _VARIANT,
        column("netting", "bilateral netting across classes: full or partial", Kind.NAME),
        estimate("netting_ratio", "mean of r1 over the draws"),
    )
    sampling = Declared(
        "member and variant",
        "member",
        _VARIANT,
        column("counterparties", "that the member faces", Kind.COUNT),
        column("proposals", "splits tried, up to the last one needed", Kind.COUNT),
        column("draws", "accepted splits behind the estimate", Kind.COUNT),
        column("dropped", "accepted splits that implied a negative variance", Kind.COUNT),
        estimate("acceptance_rate", "share of proposals inside the net-to-gross band", Kind.SHARE),
        estimate("net_to_gross", "mean net-to-gross ratio of the draws", Kind.NUMBER),
        estimate("sign_change_rate", "share of draws whose denominator changes sign", Kind.SHARE),
    )

    def document(self) -> Document:
        return Document(
            title="What netting ratio does the paper's method give?",
            answer=[Alert(CAUTION), Table("ratios", by=["member"])],
            details=[Table("sampling", "Sampling", by=["member"])],
            notes=[note for note in self.notes if note != CAUTION],
            method=[f"{self.months} months of values, split at random with seed {self.seed}."],
        )
