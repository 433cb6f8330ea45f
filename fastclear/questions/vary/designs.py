"""A sweep's frontier, as its sentence, its table and its chart read it."""

from collections.abc import Iterator
from typing import Any

import pyarrow as pa

from fastclear.questions.vary.frontier import LOSS, worlds
from fastclear.questions.vary.points import short_names, worded
from fastclear.show.assumptions import period
from fastclear.show.catalogue import Kind, column
from fastclear.show.declared import build_table
from fastclear.show.document import Table
from fastclear.show.result import Result, unit_of
from fastclear.wording import counted, quoted

Design = dict[str, Any]
_ANY = "any"


class Designs:
    """`by_world` has the alternatives at each setting of the keys held equal, the cheapest first.

    Each is a row of `summary`. Rows of an arrangement that have the same figures stand once.
    """

    def __init__(self, result: Result) -> None:
        self.result = result
        names = short_names(result.keys)
        held = result.details.get("held_equal", result.keys)
        self.keys = {key: name for key, name in names.items() if key not in held}
        everywhere = result.summary.to_pylist()
        self.by_world: dict[str, list[Design]] = {}
        for numbers in worlds(result.summary, held):
            rows = [everywhere[n] for n in numbers]
            world = ", ".join(f"{names[key]} = {worded(rows[0][key])}" for key in held)
            self.by_world[world] = sorted(self._distinct(rows), key=lambda x: (x["cost"], x[LOSS]))

    def _distinct(self, rows: list[Design]) -> Iterator[Design]:
        alike: dict[str, list[Design]] = {}
        for row in rows:
            figures = f"{row['arrangement']} {row['cost']:.9g} {row[LOSS]:.9g}"
            alike.setdefault(figures, []).append(row)
        every = {key: {worded(row[key]) for row in rows} for key in self.keys}
        for same in alike.values():
            design = dict(same[0])
            for key in self.keys:
                values = dict.fromkeys(worded(row[key]) for row in same)
                is_idle = len(values) == len(every[key]) > 1
                design[key] = _ANY if is_idle else " or ".join(values)
            yield design

    @property
    def is_choice(self) -> bool:
        """Whether the sweep varies a design, and has two to choose from."""
        return bool(self.keys) and any(len(each) > 1 for each in self.by_world.values())

    def setting(self, design: Design) -> str:
        """The values of the keys that matter to it."""
        matter = [key for key in self.keys if design[key] != _ANY]
        return ", ".join(f"{self.keys[key]} = {design[key]}" for key in matter)

    def sentence(self) -> str:
        both = "both yearly cost and loss beyond CCPs' own capital"
        if len(self.by_world) > 1:
            return (
                f"The frontier, of designs that no other beats on {both}, is drawn apart for "
                f"each of {len(self.by_world):,} settings of the assumptions."
            )
        (designs,) = self.by_world.values()
        best = [design for design in designs if design["on_frontier"]]
        known = " whose loss is known" if self.result.summary[LOSS].null_count else ""
        of_all = f"Of {len(designs):,} designs{known},"
        if len(best) == 1:
            return f"{of_all} {self._described(best[0])} alone is unbeaten on {both}."
        safest = min(best, key=lambda design: design[LOSS])
        text = f"{of_all} {len(best):,} are on the frontier: no other surely beats them on {both}."
        text += f" The cheapest of those is {self._described(best[0])}"
        if safest is best[0]:
            return f"{text}."
        return f"{text}, and the lowest loss is under {self._described(safest)}."

    def _described(self, design: Design) -> str:
        unit = unit_of(self.result)
        setting = self.setting(design)
        name = quoted(design["arrangement"]) + (f" at {setting}" if setting else "")
        loss = unit.amount(design[LOSS], design[f"{LOSS}_se"] or 0.0)
        cost = unit.amount(design["cost"])
        return f"{name} (cost {cost} a year, loss {loss} in {period(self.result.scenario)})"

    def table(self) -> Table:
        """The designs on the frontier."""
        labels = {"world": "assumptions"} | self.keys
        fields = [column(key, key, Kind.LABEL, name) for key, name in labels.items()]
        summary = self.result.summary.drop_columns(self.result.keys).schema
        schema = pa.schema([*(each.with_type(pa.string()) for each in fields), *summary])
        rows = [
            {name: (design | {"world": world or None})[name] for name in schema.names}
            for world, designs in self.by_world.items()
            for design in designs
            if design["on_frontier"]
        ]
        beaten = sum(map(len, self.by_world.values())) - len(rows)
        left_out = [f"Beaten, and left out: {counted(beaten, 'design')}."] if beaten else []
        return Table(
            "summary",
            "On the frontier",
            ["arrangement", *self.keys, "cost", LOSS, "uncovered"],
            by=["world"] if len(self.by_world) > 1 else [],
            unless_zero=["uncovered"],
            keys=1 + len(self.keys),
            footnotes=[
                f"The loss is expected in {period(self.result.scenario)}, and is borne by members "
                "or uncovered.",
                *left_out,
            ],
            data=build_table(schema, rows),
        )
