"""Checks that a scenario's parts agree: its CCPs' books, its margin rules and its history."""

from collections.abc import Iterator

from fastclear.errors import InputError, listing
from fastclear.model.arrangement import CCP
from fastclear.model.dates import EARLIER_DAYS, book_dates, dated_tables, on_date
from fastclear.model.days import DAY
from fastclear.model.history import Moves, Parts, keyed_ccps, keyed_margins, moves_of, pnl_rows
from fastclear.model.margin import HISTORY_KEYS, Margin
from fastclear.model.market import Market
from fastclear.model.problems import Problems, keyed_under
from fastclear.model.roster import Roster
from fastclear.model.routing import membership, route
from fastclear.tables.dated import each_date
from fastclear.tables.reader import Rows
from fastclear.tables.series import Flags


def idle_links(scenario: Parts) -> Problems:
    """Links that no trade could use."""
    for name, arrangement in scenario.arrangements.items():
        flows = route(arrangement, scenario.market).links if arrangement.links else []
        classes = {ccp.name: ccp.classes for ccp in arrangement.ccps}
        for n, (link, flow) in enumerate(zip(arrangement.links, flows, strict=True)):
            one, other = link.between
            near, far = classes[one], classes[other]
            common = [min(near[k], far[k]) for k in near if k in far]
            # A share set to zero is deliberate: it is one end of a sweep.
            if len(flow.position) or (common and not any(common)):
                continue
            reason = "they clear no class in common. Give them one"
            if common:
                reason = "no position between their members is left uncleared. Check their members"
            text = f"no trade could use the link between {one!r} and {other!r}: {reason}"
            yield f"arrangements.{name}.links[{n}]", f"{text}, or remove the link."


def book_problems(key: str, ccp: CCP, market: Market) -> Problems:
    """Names in a CCP's tables that its market, or its list of members, does not have."""
    for name, table in ccp._tables.items():
        if name in ("positions", "liquidation"):
            classes = Roster("asset class", market.class_names)
            by_date = (_unknown_classes(rows, classes) for rows in each_date(table))
        elif name != "pnl":
            members = Roster("member", market.member_names)
            inside = membership(ccp, market._with(_date=None))  # On any date.
            by_date = (_outsiders(rows, ccp, members, inside) for rows in each_date(table))
        else:
            continue
        yield from ((f"{key}.{name}", problem) for problem in next(filter(None, by_date), ()))


def _unknown_classes(rows: Rows, classes: Roster) -> list[str]:
    problems = classes.look_up(rows, "asset_class")[1]
    if problems and not classes.names:
        return ["needs classes. Add [history] with their moves, or market.classes."]
    return problems + [
        f"{rows.origin}: the column {header!r} is a class, but holds text. Correct it."
        for header in rows.unused
        if header in classes and rows.table["asset_class"].index(header).as_py() < 0
    ]


def _outsiders(rows: Rows, ccp: CCP, members: Roster, inside: Flags) -> list[str]:
    found, problems = members.look_up(rows, "member")
    cure = "Add it to the CCP's members" if ccp.members or ccp.region else "Give it an account"
    text = f"is not a member of {ccp.name!r}. {cure}, or remove the row."
    outside = (found >= 0) & ~inside[found]
    return problems + rows.faults(outside, lambda row: f"{members.names[found[row]]!r} {text}")


def history_problems(scenario: Parts, has_days: bool) -> Problems:
    """Margin rules and P&L vectors that do not fit the history, or that lack one, on any date."""
    dates = book_dates(scenario) if has_days else []
    if not dates:
        yield from _history_problems(scenario)
    # The first date sees the fewest days, so it stands for the rest, unless each has its own P&L.
    if not any(key.endswith(".pnl") for key in dated_tables(scenario)):
        del dates[1:-1]
    for date in dates:
        if problems := list(_history_problems(on_date(scenario, date))):
            sees = f"The book of {date} sees no later day."
            yield from ((key, f"{text} {sees}") for key, text in problems)
            return


def _history_problems(scenario: Parts) -> Problems:
    try:
        moves = moves_of(scenario)
    except InputError as error:
        yield from keyed_under("history", error)
        return
    if moves is not None and not moves.days:
        yield "history", f"no day lies on or before the book's date. {EARLIER_DAYS}"
        return
    only_pnl = moves is not None and scenario.history is None
    if only_pnl and len(scenario.market.book.notional):
        yield "history", "this is missing. P&L vectors value no other positions: add their moves."
    for key, margin in keyed_margins(scenario):
        yield from ((f"{key}.{field}", text) for field, text in _margin_problems(margin, moves))
    for key, ccp in keyed_ccps(scenario):
        if only_pnl and ccp.positions is not None:
            text = "beside P&L vectors, these need moves on the same days. Add [history]."
            yield f"{key}.positions", text
        if moves is not None and ccp.pnl is not None:
            for text in _other_days(pnl_rows(scenario, ccp), moves, only_pnl):
                yield f"{key}.pnl", text


def _margin_problems(margin: Margin, moves: Moves | None) -> Problems:
    for key in (*HISTORY_KEYS, "offset_cap", "buffer"):
        if (value := getattr(margin, key)) is None:
            continue
        if margin.confidence is None:
            yield key, "sets no margin by itself. Add confidence = 0.99."
        elif moves is None:
            if key in HISTORY_KEYS:
                yield key, "applies to the rows of a history. Add [history], or remove this key."
        elif key.endswith("lookback") and value > len(moves.days):
            yield key, f"is {value:,}, but the history has {len(moves.days):,} rows. Lower it."
        elif key == "stressed":
            try:
                if not moves.days[moves.between(value.start, value.end)]:
                    span = f"The history runs from {moves.days[0]} to {moves.days[-1]}."
                    yield key, f"no day lies from {value.start} to {value.end}. {span}"
            except InputError as error:
                yield key, str(error)


def _other_days(pnl: Rows, moves: Moves, only_pnl: bool) -> Iterator[str]:
    own = Roster("day", pnl.table[DAY].to_pylist())
    origin = pnl.origin
    whose = "the first CCP's P&L vectors" if only_pnl else "the history"
    if missing := [day for day in moves.days if day not in own]:
        yield (
            f"{origin} is missing {len(missing):,} of the {len(moves.days):,} days of {whose}: "
            f"{listing(missing, 3)}. Give both the same days."
        )
    elif len(own.names) > len(moves.days):
        known = Roster("day", moves.days)
        extra = listing((day for day in own.names if day not in known), 3)
        yield (
            f"{origin} has days that are missing from {whose}: {extra}. Give both the same days. "
            "Gains on stress shocks belong in adequacy's shock_pnl (--shock-pnl)."
        )
