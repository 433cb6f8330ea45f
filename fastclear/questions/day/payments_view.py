"""What a stress says of missed payments."""

from collections.abc import Iterator
from functools import partial
from typing import Any

from fastclear.show.assumptions import is_generated
from fastclear.show.catalogue import Kind, column
from fastclear.show.declared import Declared, grouped
from fastclear.show.document import Chart, Section, Table
from fastclear.show.result import Result, unit_of
from fastclear.wording import counted, joined, quoted

METHOD = (
    "Members pay CCPs first, and then each other pro rata, as far as cash and receipts allow. "
    "Being named as a defaulter changes no payment, and a missed one is not counted as a loss."
)
_CCPS_PAY = "CCPs are taken to pay in full even if they are not paid, so a cascade stops at a CCP."
_SIDE_BY_SIDE = Declared(
    "arrangement",
    "arrangement",
    column("members", "those with a shortfall", heading="members short"),
    column("shortfall", "of all members"),
    column(
        "cascade", "what they lack only because others fail to pay them", heading="of which cascade"
    ),
    column("starter", "the largest own shortfall", Kind.TEXT, "started chiefly by"),
)
MEMBERS = Table(
    "payments",
    "Members that cannot pay",
    ["member", "liquid_assets", "ccp_call", "due", "received", "shortfall", "own_shortfall"],
    by=["arrangement"],
    having=["shortfall"],
    unless_zero=["ccp_call", "due", "received"],
    footnotes=["An own shortfall is what a member would lack even if all the others paid in full."],
)


def _totals(result: Result) -> Iterator[dict[str, Any]]:
    for name, rows in grouped(result.payments.to_pylist()).items():
        first = max(rows, key=lambda row: row["own_shortfall"])
        yield {
            "arrangement": name,
            "members": sum(row["shortfall"] > 0 for row in rows),
            "shortfall": sum(row["shortfall"] for row in rows),
            "cascade": sum(row["shortfall"] - row["own_shortfall"] for row in rows),
            "starter": first["member"] if first["own_shortfall"] else None,
        }


def side_by_side(result: Result) -> Table:
    """Each arrangement's shortfall, its cascade and who starts it, if anybody is short."""
    data = _SIDE_BY_SIDE.build(_totals(result))
    # Without this, a reader would take a smaller cascade for a finding and not an assumption.
    has_ccps = any(result.payments["ccp_call"].to_pylist())
    return Table(
        "",
        footnotes=[_CCPS_PAY] if has_ccps else [],
        data=data if any(data["members"].to_pylist()) else data[:0],
    )


def sentence(result: Result) -> str:
    """The arrangements with the largest and the smallest shortfall."""
    unit = unit_of(result)
    totals = sorted(_totals(result), key=lambda row: row["shortfall"])
    least, most = totals[0], totals[-1]
    where = " on this random network" if is_generated(result.scenario) else ""
    if not most["shortfall"]:
        who = "with liquid assets given " if result.payments["liquid_assets"].null_count else ""
        return f"Every member {who}can pay its variation margin{where}."
    amount = unit.amount(most["shortfall"])
    text = f"Cash{where} falls {amount} short of variation margin"
    if len(totals) == 1:
        rows = sorted(result.payments.to_pylist(), key=lambda row: -row["own_shortfall"])
        starters = [row["member"] for row in rows if row["own_shortfall"]]
        members = counted(most["members"], "member")
        if not most["cascade"]:
            return f"{text}, at {joined(starters, 3)}, and that does not spread."
        return f"{text}, at {members}. It starts with {joined(starters, 3)}."
    if unit.amount(least["shortfall"]) == amount:
        return f"{text} under every arrangement."
    best = quoted(least["arrangement"])
    if least["shortfall"]:
        rest = f"{unit.amount(least['shortfall'])} at least, under {best}"
    else:
        safe = [quoted(row["arrangement"]) for row in totals if not row["shortfall"]]
        rest = f"is enough under {joined(safe, 3)}"
    return f"{text} at most, under {quoted(most['arrangement'])}, and {rest}."


def section(result: Result) -> Section:
    """The chart, and every member that is short."""
    from fastclear.questions.day.payments_chart import missed_payments

    caption = (
        "What each member lacks: on its own, and because others fail to pay it. A missed payment "
        "that is passed on counts at each member that it leaves short."
    )
    return Section("Missed payments", [Chart(partial(missed_payments, result), caption), MEMBERS])
