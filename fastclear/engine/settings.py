"""The choices that, with the scenario, decide a run's numbers."""

from typing import Annotated, Literal

from pydantic import Field

from fastclear.model.spec import Number, Spec, Whole

_Level = Annotated[Number, Field(gt=0, lt=1)]
# Weighted counts are 64-bit fixed point, and could overflow beyond the second limit.
MOST_PATHS = 10**15
MOST_WEIGHTED_PATHS = 10**10


class Settings(Spec):
    seed: Annotated[Whole, Field(ge=0, lt=2**64)] = 1
    sampling: Literal["plain", "importance"] = "plain"
    exposures: bool = False
    causes: bool = False
    tail_confidence: _Level = 0.999
    peak_confidence: _Level = 0.99


class Extent(Spec):
    """How far to run, and how to split the work."""

    paths: Annotated[Whole, Field(ge=1, le=MOST_PATHS)] | None = None
    precision: _Level | None = None
    resume: bool = False
    threads: Annotated[Whole, Field(ge=1, le=4096)] | None = None
    chunk_paths: Annotated[Whole, Field(ge=1)] | None = None
