"""The chapters of a run's page: the evidence behind its answer."""

from collections.abc import Iterator
from functools import partial

from fastclear.errors import InputError
from fastclear.questions.cost.cost import cost, margin_and_cost
from fastclear.report.charts.bearers import who_bears
from fastclear.report.charts.changes import PANELS_ACROSS, change_by_member, comparable
from fastclear.report.charts.network import network
from fastclear.report.charts.paths import path_pictures, replayed
from fastclear.report.charts.tails import loss_exceedance, waterfall
from fastclear.report.parts.blocks import Bullets, Paragraph
from fastclear.report.parts.chapters import Chapter, Folded, Part, Picture, Shelf, pictures
from fastclear.report.sections.comparison import Comparison, grouped, used_layers
from fastclear.report.sections.outline import outline
from fastclear.report.sections.run import SURVIVING, RunSections
from fastclear.show.result import Result

# So much of a chart fits on a printed page.
_NETWORKS_A_PAGE, _LAYERS_A_PAGE = 6, 25
_UNPAID = "What defaulters owe beyond their own margin and contributions, and where it falls."
_IN_PER_CENT = (
    "Bars to the left are falls in expected loss, each as a share of the member's own loss under "
    "the baseline. A grey bar, however long, is undecided, for a reason given at the top."
)
_IN_AMOUNTS = "The same changes as amounts, in which the largest members stand out."
_WHISKERS = " Whiskers reach three standard errors each way."
_EXCEEDANCE = (
    "The chance that all members' losses together reach each level. A lower curve is safer. "
    "Bands reach two standard errors each way."
)
_WATERFALL = (
    "Layers are used from the top down, after the defaulters' own margin and contributions. Lines "
    "reach two standard errors each way. An open arrow is the 95% upper bound for a layer that no "
    "path reached."
)
_COSTS = "Collateral and capital that all members tie up, and what it costs them a year."
_NETWORK = (
    "Members stand on the circle, and CCPs within it. Grey lines are bilateral, coloured ones "
    "cleared, and black ones links. A wider line carries more risk."
)


def compare_chapters(result: Result) -> Iterator[Chapter]:
    """Those of a run, for the tables that `compare` leaves off its one screen."""
    comparison = Comparison(result)
    shelf = Shelf(partial(RunSections, result, comparison))
    if comparison.alternatives:
        shelf.take("totals")
    yield from run_chapters(result, shelf)
    yield from shelf.chapters(*shelf.left)


def run_chapters(result: Result, shelf: Shelf) -> Iterator[Chapter]:
    """Each chart, with the tables that give its figures."""
    comparison = Comparison(result)
    unpaid: list[Part] = [Picture(partial(who_bears, result), _UNPAID), *shelf.take("totals")]
    if result.kind == "compare" and comparison.alternatives and comparison.has_survivors_view:
        unpaid.append(Paragraph(SURVIVING))
    yield Chapter("totals", "What is left unpaid", unpaid)

    panels, changes = dict.fromkeys(comparable(comparison), 1), list[Part]()
    for per_cent, caption in ((True, _IN_PER_CENT), (False, _IN_AMOUNTS)):
        draw = partial(change_by_member, result, per_cent=per_cent)
        changes += pictures(draw, caption + _WHISKERS * comparison.sampled, panels, PANELS_ACROSS)
    heading = shelf.left["comparison"].heading if "comparison" in shelf.left else ""
    yield Chapter("comparison", heading, changes + shelf.take("comparison"))

    tail: list[Part] = [Picture(partial(loss_exceedance, result), _EXCEEDANCE)]
    for name in ("members", "defaults", "contagion"):
        tail += shelf.take(name, headed=True)
    yield Chapter("tail", "Large losses" if comparison.sampled else "Exposure and defaults", tail)

    depths = {name: len(rows) for name, rows in grouped(used_layers(result)).items()}
    layers = pictures(partial(waterfall, result), _WATERFALL, depths, _LAYERS_A_PAGE)
    layers += shelf.take("layers") + shelf.take("chances", headed=True)
    layers += shelf.take("ccps", headed=True) + shelf.take("links", headed=True)
    yield Chapter("waterfall", "Default waterfalls", layers)

    yield from shelf.chapters("groups", "accounts")
    if result.scenario is not None:
        market = result.scenario.market
        yield Chapter("cost", "Margin and cost", list(_costs(result, cost(result.scenario))))
        # Without trades between members, every network is the same star.
        each = dict.fromkeys(comparison.totals, 1) if len(market.book.notional) else {}
        networks = pictures(partial(network, result), _NETWORK, each, _NETWORKS_A_PAGE)
        yield Chapter("network", "The network", networks)
    if "worst_paths" in shelf.left:
        listed = shelf.take("worst_paths", headed=True)
        yield Chapter("worst_paths", "The worst path", [*_story(result), *listed])


def _story(result: Result) -> Iterator[Part]:
    try:
        day = replayed(result)
    except InputError:
        yield Paragraph("This version of fastclear draws other paths, so it cannot replay these.")
        return
    yield Paragraph("Of all the paths, this is the one on which defaulters left most unpaid.")
    yield Paragraph(" ".join(day.brief))
    yield from Shelf(partial(outline, day)).take("totals")
    if notes := [note for note in day.notes if note not in result.notes]:
        yield Bullets(notes)
    yield from path_pictures(day)


def _costs(result: Result, costs: Result) -> Iterator[Part]:
    shelf = Shelf(partial(outline, costs))
    yield from shelf.take("summary")
    yield Picture(partial(margin_and_cost, costs), _COSTS)
    yield from shelf.take("totals")
    if notes := [note for note in costs.notes if note not in result.notes]:
        yield Bullets(notes)
    yield Folded("Show the cost by member", shelf.whole["members"].blocks)
