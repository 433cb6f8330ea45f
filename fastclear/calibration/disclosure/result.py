"""The table of `read_disclosure`, and what it says."""

import pyarrow as pa

from fastclear.show.catalogue import Kind, column
from fastclear.show.declared import Declared
from fastclear.show.document import Document, Table
from fastclear.show.result import Result
from fastclear.wording import counted

_FUNDS = ["currency", "members", "initial_margin", "default_fund_required", "stress_cover2_peak"]
# How the names of each table's columns start.
_DETAILS = {
    "Resources": ("own_capital", "default_fund_posted", "committed", "kccp"),
    "Stress loss over margin": ("stress",),
    "The largest members' shares": ("im_", "df_"),
}


class DisclosureResult(Result):
    """What `read_disclosure` returns. Amounts are in whole units of each fund's currency."""

    ccp: str

    services = Declared(
        "default fund",
        column("service", "name of the default fund, or of its clearing service", Kind.NAME),
        column("report_date", "the end of the quarter", Kind.TEXT).with_type(pa.date32()),
        column("currency", "of the amounts", Kind.TEXT),
        column("members", "general, direct and other clearing members"),
        column("initial_margin", "required of house and client accounts together"),
        column("own_capital_before", "the CCP's prefunded capital, used before the fund"),
        column("own_capital_alongside", "the same, used pro rata with the fund"),
        column("own_capital_after", "the same, used after the fund"),
        column("default_fund_required", "members' contributions, as required", heading="fund"),
        column("default_fund_posted", "the same as posted, after haircuts", heading="fund posted"),
        column("committed_assessments", "what members must add for a first round of defaults"),
        column("kccp", "the CCP's hypothetical capital, for Basel's charge", heading="K_CCP"),
        column("stress_cover1_peak", "largest loss over margin in a year", heading="peak Cover 1"),
        column("stress_cover1_mean", "its mean over that year", heading="mean Cover 1"),
        column("stress_cover2_peak", "the same for the two largest", heading="peak Cover 2"),
        column("stress_cover2_mean", "its mean over that year", heading="mean Cover 2"),
        column(
            "im_share_top5",
            "five largest members' share of margin, on average",
            Kind.SHARE,
            "margin, top 5",
        ),
        column("im_share_top10", "the same for the ten largest", Kind.SHARE, "margin, top 10"),
        column(
            "df_share_top5", "five largest members' share of the fund", Kind.SHARE, "fund, top 5"
        ),
        column("df_share_top10", "the same for the ten largest", Kind.SHARE, "fund, top 10"),
    )

    def document(self) -> Document:
        services = self.services
        details = []
        for heading, starts in _DETAILS.items():
            names = [name for name in services.column_names if name.startswith(starts)]
            details.append(Table("services", heading, ["service", *names]))
        return Document(
            title="What does the CCP disclose?",
            subject=self.ccp,
            date=str(max(services["report_date"].drop_null().to_pylist(), default="")),
            answer=[
                f"The disclosure has {counted(len(services), 'default fund')}.",
                Table("services", columns=["service", *_FUNDS]),
            ],
            details=details,
            method=["Amounts are in each fund's currency."],
        )
