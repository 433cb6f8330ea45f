"""Results for the tests of what people read. All are synthetic."""

import io
import os
from contextlib import redirect_stdout
from dataclasses import replace
from unittest import mock

import numpy as np
import pyarrow as pa

import fastclear as fc
from fastclear.questions.losses.judged import with_verdicts
from fastclear.questions.losses.result import RunResult

RUN_CHARTS = (
    *("change_by_member", "loss_exceedance", "margin_and_cost", "network", "waterfall"),
    *("who_bears", "worst_path"),
)
AWKWARD = [
    "<script>document.title='run'</script>",
    "A$ and US$ Fund \\frac{",
    "[bold red]Bank[/]",
    "=HYPERLINK(A1)",
    "_Société Générale & Cie",
    "三菱UFJ銀行",
    "The First International Commercial and Industrial Bank of the North, National Association",
    "The First International Commercial and Industrial Bank of the South, National Association",
    "W" * 70,
]


def screen(result, width=80, encoding="utf-8"):
    """What a terminal shows."""
    terminal = io.TextIOWrapper(io.BytesIO(), encoding)
    with mock.patch.dict(os.environ, COLUMNS=str(width)), redirect_stdout(terminal):
        return repr(result)


def words(result, **options):
    """What a terminal shows, on one line."""
    return " ".join(screen(result, **options).split())


def headline(result):
    """The sentences that open the screen and the page."""
    return " ".join(block for block in result.document().answer if isinstance(block, str))


def with_rows(result, name, change):
    rows = [row | change(row) for row in result.tables[name].to_pylist()]
    table = pa.Table.from_pylist(rows, result.tables[name].schema)
    return replace(result, tables=result.tables | {name: table})


def market(names, *, labels=("bilateral", "cleared"), ccp="CCP", unit="USD million"):
    """Members of uneven size, with a waterfall thin enough for short runs to reach its layers."""
    rng = np.random.default_rng(len(names))
    size = rng.lognormal(0, 1, len(names))
    first, second = np.repeat(np.triu_indices(len(names), 1), 2, axis=1)
    margin = fc.Margin(confidence=0.9)
    waterfall = fc.Waterfall(cover=1, skin_in_the_game=0.5, assessment_multiple=30)
    house = fc.CCP(name=ccp, classes=["rates"], margin=margin, waterfall=waterfall)
    return fc.Scenario(
        unit=unit,
        market=fc.Market(
            members={
                "member": names,
                "pd": [min(0.05, 1 / len(names))] * len(names),
                "market_correlation": [0.4] * len(names),
            },
            classes={
                "asset_class": ["rates", "fx"],
                "volatility": [0.02, 0.01],
                "market_correlation": [0.4, 0.2],
            },
            positions={
                "member": [names[i] for i in first],
                "counterparty": [names[j] for j in second],
                "asset_class": ["rates", "fx"] * (len(first) // 2),
                "notional": 1000 * size[first] * size[second] * rng.normal(size=len(first)),
            },
            horizon_days=5,
        ),
        dependence=fc.Dependence(copula="t", dof=5),
        arrangements={
            labels[0]: fc.Arrangement(margin=margin),
            labels[1]: fc.Arrangement(margin=margin, ccps=[house]),
        },
    )


def awkward_market():
    labels = ("$bilateral$ <b>", "_cleared & netted across every class that the <i>CCP</i> takes")
    return market(AWKWARD, labels=labels, ccp="$^$ Clearing </svg>", unit="US$ or A$")


def by_hand(**details):
    """A run in which Ash gains 4 of 10, Box loses 1 of 4, and Cherry's 0.1 is within noise."""
    both, names = ["bilateral", "cleared"], ["Ash", "Box", "Cherry"]
    blocks = {
        "members": [
            {"arrangement": name, "member": names, "expected_loss": loss, "expected_loss_se": 0.25}
            for name, loss in zip(both, ([10, 4, 6], [6, 5, 6.1]), strict=True)
        ],
        "comparison": [
            {"arrangement": "bilateral", "member": names, "change": 0, "change_se": 0},
            {
                "arrangement": "cleared",
                "member": names,
                "change": [-4, 1, 0.1],
                "change_se": [0.5, 0.2, 0.15],
            },
        ],
        "totals": [
            {
                "arrangement": both,
                "initial_margin": [1000, 750],
                "default_fund": [0, 40],
                "expected_loss": [20, 17.1],
                "expected_loss_se": [0.8, 0.7],
                "change": [0, -2.9],
                "change_se": [0, 0.6],
                "expected_unpaid": [20, 19],
                "expected_unpaid_se": [0.8, 0.75],
            }
        ],
        "layers": [
            {
                "arrangement": "cleared",
                "ccp": "CCP",
                "layer": ["survivor_fund", "assessments", "uncovered"],
                "size": [40, 0, None],
                "probability": [0.02, 0, 0],
                "probability_se": [0.0014, 0, 0],
                "probability_upper": [0.0223, 0.0003, 0.0003],
                "expected_use": [0.5, 0, 0],
                "expected_use_se": [0.04, 0, 0],
            }
        ],
        "exceedance": [
            {"arrangement": name, "loss": [1, 10, 100], "probability": p, "probability_se": 1e-4}
            for name, p in zip(both, ([0.1, 0.05, 0.001], [0.08, 0.02, 0]), strict=True)
        ],
        "links": [],
    }
    built = {n: RunResult.declared()[n].build(b) for n, b in blocks.items()}
    details = {"paths": 10_000, "seed": 123456, "sampling": "plain", "complete": True} | details
    details["tail_confidence"] = 0.999
    return with_verdicts(RunResult("simulate", built, market(names), ("A caveat.",), details))
