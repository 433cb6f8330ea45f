"""The largest problems that we take on. Anything larger is refused before memory is allocated."""

from fastclear.errors import InputError

MEMBERS = 5_000
CLASSES = 200
POSITIONS = 20_000_000
ARRANGEMENTS = 100
CCPS = 200


def check_limit(count: int, most: int, what: str, cure: str) -> None:
    """Refuse `count` of `what` if it is more than `most`."""
    if count > most:
        raise InputError(f"{count:,} {what} is over the limit of {most:,}. {cure}")
