"""The tables of `adequacy`: the worst cases, the reverse stress, and who pays."""

import pyarrow as pa

from fastclear.results.stress import PAYMENTS
from fastclear.results.tables import ARRANGEMENT, LAYER, MEMBER, column

_WHERE = (
    ARRANGEMENT,
    column("ccp", "name of the CCP; null for all the arrangement's CCPs at once", pa.string()),
    column("defaulters", "how many groups default", pa.int64()),
)
_MULTIPLE = column("multiple", "what every shock is multiplied by")
_SHOCK = column("shock", "the day or name of the worst shock; null if there is none", pa.string())
_GROUPS = column("groups", "the groups that default on it", pa.list_(pa.string()))
_PREFUNDED = column(
    "prefunded", "what the prefunded layers hold after these defaults and any contagion"
)

WORST = pa.schema(
    [
        *_WHERE,
        _MULTIPLE,
        _SHOCK,
        _GROUPS,
        column("unpaid", "by them, by those they topple and by linked CCPs: the most of any case"),
        column("from_links", "the part of that which other CCPs fail to pay across links"),
        _PREFUNDED,
        column("beyond_prefunded", "what falls on later layers or linked CCPs, or is uncovered"),
        column("deepest_layer", "the last that is used, linked CCPs, or uncovered", pa.string()),
        column("uncovered", "what passes the last layer"),
        column("toppled", "members that then default by contagion", pa.int64()),
    ]
)
REVERSE = pa.schema(
    [
        *_WHERE,
        column(
            "multiple", "of a shock, past which prefunded layers give out; null if they never do"
        ),
        _SHOCK,
        _GROUPS,
        _PREFUNDED,
        column("exhausted", "the CCP whose layers give out: of several, the first", pa.string()),
    ]
)
LAYERS = pa.schema(
    [
        *_WHERE,
        _MULTIPLE,
        column("owner", "the CCP whose layer it is", pa.string()),
        LAYER,
        column("available", "size after these defaults; null where it has no limit"),
        column("use", "amount that it absorbs"),
    ]
)
MEMBERS = pa.schema(
    [
        *_WHERE,
        _SHOCK,
        MEMBER,
        column("group", "the member's group", pa.string()),
        column("defaulted", "whether the member defaults", pa.bool_()),
        column(
            "variation_margin", "due from it on the shock, net over its accounts; negative if owed"
        ),
        column("unpaid", "what it leaves unpaid, if it defaults"),
        column("loss", "what it loses from the defaults"),
        *PAYMENTS,
    ]
)
MEMBER_LAYERS = pa.schema([*_WHERE, MEMBER, LAYER, column("loss", "what it loses in that layer")])
