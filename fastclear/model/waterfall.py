"""A CCP's default waterfall: its fund, and the layers through which a loss passes."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator

from fastclear.model import limits
from fastclear.model.account_tables import read_contributions
from fastclear.model.spec import ONE_OR_MORE, Amount, Confidence, Name, Share, Spec, Table, read_by
from fastclear.tables.names import repeats, word_key

# Results list these beside a waterfall's own layers.
UNCOVERED, PRO_RATA = "uncovered", "pro_rata"
SHORTHAND = {
    "skin_in_the_game": "ccp_capital",
    "assessment_multiple": "fund_multiple",
    "haircut_gains": "gains_share",
}


class Layer(Spec):
    """One step of a default waterfall.

    On a path it holds `ccp_capital + fund_multiple * survivors' contributions + gains_share *
    survivors' gains`. Its use is split pro rata to those three parts, and within them to each
    survivor's contribution or gain.

    Args:
        name: What results call it.
        ccp_capital: The CCP's own money.
        fund_multiple: How many times each survivor's contribution it can take.
        gains_share: The share of each survivor's gains that it can withhold.
        prefunded: Whether the money is paid in before any default. By default that holds up to
            and including the first layer with a `fund_multiple`.

    Examples:
        >>> import fastclear as fc
        >>> fc.Layer(name="fund", fund_multiple=1, ccp_capital=57).ccp_capital
        57.0
    """

    name: Name
    ccp_capital: Amount = 0.0
    fund_multiple: Amount = 0.0
    gains_share: Share = 0.0
    prefunded: bool | None = None


_Layers = Annotated[tuple[Layer, ...], Field(min_length=1, max_length=limits.LAYERS), ONE_OR_MORE]


class Waterfall(Spec):
    """A CCP's resources beyond margin: a default fund, and layers that absorb a loss in order.

    Give `layers`, or else the three keys that stand for the usual four: the CCP's own money, the
    survivors' fund, assessments, and haircuts to gains. One that is not mentioned has size zero.

    Args:
        size: The default fund, if it is not sized by `cover`.
        cover: The fund covers this many of the largest excesses of a stressed loss over margin.
            "emir" is the larger of the first, and the second plus the third.
        stress_confidence: The quantile of a member's loss that counts as stressed.
        minimum_contribution: Lifts any smaller contribution, and the fund with it.
        contributions: A table of `member` and `default_fund`. A given contribution stands, and
            a blank or absent one comes from the keys above. It may have a column `as_of`.
        layers: Each a `Layer`. What passes the last is uncovered.
        skin_in_the_game: The CCP's own money, used before the survivors' contributions.
        assessment_multiple: How many more contributions each survivor can be called for.
        haircut_gains: Whether survivors' gains are withheld last of all.

    Examples:
        >>> import fastclear as fc
        >>> layers = [fc.Layer(name="own", ccp_capital=20), fc.Layer(name="fund", fund_multiple=1)]
        >>> [layer.name for layer in fc.Waterfall(cover=2, layers=layers).layers]
        ['own', 'fund']
    """

    size: Amount | None = None
    cover: int | Literal["emir"] | None = None
    stress_confidence: Confidence = 0.999
    skin_in_the_game: Amount = 0.0
    assessment_multiple: Amount = 0.0
    haircut_gains: bool = False
    minimum_contribution: Amount | None = None
    layers: _Layers | None = None
    contributions: Annotated[Table, read_by(read_contributions)] = None

    def _every_layer(self) -> tuple[Layer, ...]:
        """The layers as given, or the four that the shorthand stands for."""
        return self.layers or (
            Layer(name="skin_in_the_game", ccp_capital=self.skin_in_the_game),
            Layer(name="survivor_fund", fund_multiple=1),
            Layer(name="assessments", fund_multiple=self.assessment_multiple),
            Layer(name="gains_haircut", gains_share=float(self.haircut_gains)),
        )

    @classmethod
    def _without_idle(cls, keys: dict[str, Any]) -> dict[str, Any]:
        shorthand = () if keys.get("layers") is None else SHORTHAND
        return {k: v for k, v in keys.items() if not (k in shorthand and cls._is_default(k, v))}

    @field_validator("cover", mode="before")
    @classmethod
    def _count_or_emir(cls, cover: Any) -> Any:
        if isinstance(cover, str) and cover.strip().casefold() == "emir":
            return "emir"
        if cover is None or (not isinstance(cover, bool) and cover in range(1, limits.MEMBERS + 1)):
            return cover
        raise ValueError(f'should be a number of members, from 1, or "emir", but is {cover!r}.')

    def _cross_check(self, original: Self | None) -> None:
        is_sized = self._gives("cover") or self._gives("size")
        if not is_sized and not self._is_default("stress_confidence", self.stress_confidence):
            self._refuse("stress_confidence", "sizes no fund by itself. Add cover = 2.")
        if self._gives("layers"):
            self._check_layers(self.layers or ())

    def _check_layers(self, layers: tuple[Layer, ...]) -> None:
        for key, part in SHORTHAND.items():
            if key in self.model_fields_set:
                text = "is shorthand for a layer, and `layers` is given too."
                self._refuse(key, f"{text} Remove it, and give a layer its {part}.")
        names = [layer.name for layer in layers]
        for n, _ in repeats(names):
            self._refuse(f"layers[{n}].name", f"two layers are named {names[n]!r}. Rename one.")
        for n, name in enumerate(names):
            if word_key(name) in map(word_key, (UNCOVERED, PRO_RATA)):
                text = f"results use {name!r} for something else. Rename the layer."
                self._refuse(f"layers[{n}].name", text)
        if (shares := sum(layer.gains_share for layer in layers)) > 1 + 1e-9:
            text = f"the shares of gains sum to {shares:g}, more than all of them. Lower one."
            self._refuse("layers", text)
