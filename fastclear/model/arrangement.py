"""Ways to clear a market: margin rules, CCPs, their waterfalls, and links between them."""

from collections import Counter
from collections.abc import Iterator
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from fastclear.errors import suggestion
from fastclear.model import limits
from fastclear.model.spec import Amount, Confidence, KeyedError, Name, Positive, Share, Spec


class Margin(Spec):
    """Initial margin: a quantile, or expected shortfall, of a netting set's change in value.

    No `confidence` means no margin. `period_days` is the close-out period, which scales the
    change in value as well as the margin, and defaults to the market's horizon. `two_way` makes
    a CCP post margin to its members; bilateral and link margin is always two-way.
    """

    confidence: Confidence | None = None
    period_days: Positive | None = None
    measure: Literal["var", "es"] = "var"
    two_way: bool | None = None


class Waterfall(Spec):
    """A CCP's resources beyond margin. A layer that is not mentioned has size zero.

    The fund is `size` if given. Otherwise it covers the `cover` largest excesses of a member's
    `stress_confidence` quantile over its margin; "emir" is the larger of the first, and the
    second plus the third.
    """

    size: Amount | None = None
    cover: int | Literal["emir"] | None = None
    stress_confidence: Confidence = 0.999
    skin_in_the_game: Amount = 0.0
    assessment_multiple: Amount = 0.0
    haircut_gains: bool = False

    @field_validator("cover", mode="before")
    @classmethod
    def _count_or_emir(cls, cover: Any) -> Any:
        if isinstance(cover, str) and cover.strip().casefold() == "emir":
            return "emir"
        if cover is None or (not isinstance(cover, bool) and cover in range(1, limits.MEMBERS + 1)):
            return cover
        raise ValueError(f'should be a number of members, from 1, or "emir", but is {cover!r}.')

    @model_validator(mode="after")
    def _stress_needs_cover(self) -> Self:
        chosen = self.stress_confidence != Waterfall.model_fields["stress_confidence"].default
        if chosen and self.cover is self.size is None:
            raise KeyedError(("stress_confidence", "sizes no fund by itself. Add cover = 2."))
        return self


class CCP(Spec):
    """A central counterparty.

    `classes` maps each class to the share cleared; a plain list means all of each. The members
    are those named in `members` and those in a `region`, or everyone if neither is given.
    Without a `waterfall`, survivors share losses pro rata.
    """

    name: Name
    classes: Annotated[dict[Name, Share], Field(min_length=1)]
    members: Annotated[tuple[Name, ...], Field(min_length=1)] | None = None
    region: Annotated[tuple[Name, ...], Field(min_length=1)] | None = None
    margin: Margin = Field(default_factory=Margin)
    waterfall: Waterfall | None = None

    @field_validator("classes", "members", "region", mode="before")
    @classmethod
    def _names(cls, names: Any, field: Any) -> Any:
        if isinstance(names, str):
            names = [names]
        if not isinstance(names, list | tuple) or not all(isinstance(n, str) for n in names):
            return names
        if twice := [name for name, count in Counter(names).items() if count > 1]:
            raise ValueError(f"{twice[0]!r} is listed twice. Remove one.")
        return dict.fromkeys(names, 1.0) if field.field_name == "classes" else names


class Link(Spec):
    """A link that lets members of two CCPs clear with each other."""

    between: tuple[Name, Name]
    margin: Margin = Field(default_factory=Margin)


class Arrangement(Spec):
    """A rule that routes every position: to `ccps` in order, then `links`, the rest bilateral.

    `margin` and `cross_class_netting` apply to what stays bilateral.
    """

    margin: Margin = Field(default_factory=Margin)
    cross_class_netting: bool = True
    ccps: Annotated[tuple[CCP, ...], Field(max_length=limits.CCPS)] = ()
    links: tuple[Link, ...] = ()

    def margins(self) -> Iterator[tuple[str, Margin]]:
        """Every margin rule here, under its key."""
        yield "margin", self.margin
        yield from ((f"ccps[{c}].margin", ccp.margin) for c, ccp in enumerate(self.ccps))
        yield from ((f"links[{n}].margin", link.margin) for n, link in enumerate(self.links))

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if problems := list(self._problems()):
            raise KeyedError(*problems)
        return self

    def _problems(self) -> Iterator[tuple[str, str]]:
        names = [ccp.name for ccp in self.ccps]
        for c, name in enumerate(names):
            if name in names[:c]:
                yield f"ccps[{c}].name", f"two CCPs are named {name!r}. Rename one."
        for key, margin in self.margins():
            if margin.two_way is False and not key.startswith("ccps"):
                yield f"{key}.two_way", "only a CCP's margin can be one-way. Remove this key."
        for n, link in enumerate(self.links):
            key, (one, other) = f"links[{n}].between", link.between
            for name in dict.fromkeys(link.between):
                if name not in names:
                    yield key, f"unknown CCP {name!r}. {suggestion(name, names)}"
            if one == other:
                yield key, f"{one!r} is linked to itself. Name two different CCPs."
            if any({one, other} == set(earlier.between) for earlier in self.links[:n]):
                yield key, f"{one!r} and {other!r} are linked twice. Remove one link."
