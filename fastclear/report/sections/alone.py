"""The answer where there is one arrangement: who bears most, and how deep losses go."""

from collections.abc import Iterator

from fastclear.model.waterfall import UNCOVERED
from fastclear.report.parts.cells import Row
from fastclear.report.sections.comparison import Comparison, grouped, used_layers
from fastclear.runs.notes import HANDFUL
from fastclear.wording import joined, layer_name, quoted, rough_percent

_MOST_NAMED = 3
# No model of a market tells one chance below this from another.
_REMOTE = 1e-9


def alone(comparison: Comparison) -> Iterator[str]:
    """Points for a list under the opening sentence."""
    yield from _bearers(comparison)
    yield from _groups(comparison)
    rows = [r for r in used_layers(comparison.result) if r["probability"] or r["probability_upper"]]
    for ccp, (*inner, last) in list(grouped(rows, "ccp").items())[:_MOST_NAMED]:
        if inner and last["layer"] == UNCOVERED:
            first, end = (_chance(comparison, row) for row in (inner[0], last))
            yield (
                f"At {quoted(ccp)}, the chance in {comparison.period} that a loss reaches "
                f"{quoted(layer_name(inner[0]['layer']))} is {first}. That it passes "
                f"every layer is {end}."
            )


def _bearers(comparison: Comparison) -> Iterator[str]:
    top, named = _largest(comparison.members[comparison.baseline], "expected_loss", "member")
    if any(_is_thin(row, "expected_loss") for row in top):
        cure = " fastclear compare would decide." * (comparison.result.kind == "simulate")
        yield f"Who bears most is undecided: too few paths gave a loss.{cure}"
    elif top:
        yield f"The largest shares of members' loss fall on {named}."


def _groups(comparison: Comparison) -> Iterator[str]:
    table = comparison.result.tables.get("groups")
    top, named = _largest(table.to_pylist() if table else [], "expected_unpaid", "group")
    if top and not any(_is_thin(row, "expected_unpaid") for row in top):
        yield f"The largest shares of what is unpaid come from {named}."


def _largest(rows: list[Row], column: str, key: str) -> tuple[list[Row], str]:
    """The rows with most, and their names with their shares of the sum."""
    if any(row[column] is None for row in rows):
        return [], ""
    total = sum(row[column] for row in rows)
    top = sorted((row for row in rows if row[column]), key=lambda row: -row[column])[:_MOST_NAMED]
    shares = (rough_percent(r[column] / total, (r[f"{column}_se"] or 0.0) / total) for r in top)
    return top, joined([f"{row[key]} ({share})" for row, share in zip(top, shares, strict=True)])


def _is_thin(row: Row, column: str) -> bool:
    return bool(row[column] ** 2 < HANDFUL * (row[f"{column}_se"] or 0.0) ** 2)


def _chance(comparison: Comparison, row: Row) -> str:
    """From a handful of paths, only the upper bound is worth saying."""
    if comparison.is_barely_seen(row):
        return "too small to estimate from these paths"
    chance, upper = row["probability"], row["probability_upper"]
    if upper and (not chance or _is_thin(row, "probability")):
        return f"under {_odds(max(upper, _REMOTE)) if upper < 0.1 else rough_percent(upper, None)}"
    if chance < _REMOTE / 2:
        return f"under {_odds(_REMOTE)}"
    shown = rough_percent(chance, row["probability_se"])
    return f"{shown}, or {_odds(chance)}" if chance < 0.01 else shown


def _odds(chance: float) -> str:
    return f"1 in {float(f'{1 / chance:.2g}'):,.0f}"
