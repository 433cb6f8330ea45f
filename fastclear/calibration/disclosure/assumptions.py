"""What a member knows of itself, and what no disclosure says: the options of `fastclear init`."""

from typing import Annotated

from pydantic import Field

from fastclear.model import limits
from fastclear.model.spec import Amount, Confidence, Number, Positive, Share, Spec, Whole

USUAL_CONFIDENCE = 0.995
# The option that takes the place of each figure, and so settles any doubt about it.
OPTIONS = {
    "members": "members",
    "committed_assessments": "assessment_multiple",
    "kccp": "kccp",
    "margin_confidence": "margin_confidence",
    "stress_cover1_peak": "dof",
    "stress_cover2_peak": "dof",
}
_Correlation = Annotated[Number, Field(ge=-1, le=1)]


class Assumptions(Spec):
    """An option that is None is disclosed, fitted or given its usual value."""

    own_contribution: Positive
    own_margin: Amount | None = None
    annual_pd: Share = 0.003
    market_correlation: _Correlation = 0.5
    default_correlation: Share = 0.2
    portfolio_correlation: _Correlation = 0.5
    margin_confidence: Annotated[Confidence, Field(gt=0.5)] | None = None
    stress_confidence: Confidence | None = None
    dof: Annotated[Number, Field(gt=2)] | None = None
    members: Annotated[Whole, Field(ge=2, le=limits.MEMBERS)] | None = None
    assessment_multiple: Amount | None = None
    kccp: Amount | None = None

    def replaces(self, figure: str) -> bool:
        """Whether an option was given in place of this disclosed figure."""
        return figure in OPTIONS and getattr(self, OPTIONS[figure]) is not None
