"""A program written against release 0.1.0 still finds every name, argument and flag."""

import json
from pathlib import Path

from public_surface import REQUIRED, surface

PINNED = json.loads((Path(__file__).parent / "surface.json").read_text())


def test_every_name_argument_and_flag_is_kept():
    today, broken = surface(), []
    for name, promise in PINNED.items():
        if name not in today:
            broken.append(f"{name} is gone")
            continue
        # What had to be given may become optional.
        broken += [
            f"{name}: {key} was {value}, and is {today[name].get(key)}"
            for key, value in promise.items()
            if value not in (REQUIRED, today[name].get(key))
        ]
    assert not broken, "\n".join(broken)


def test_nothing_old_needs_a_new_argument():
    def owner(name):
        return name.rpartition(" " if name.startswith("$") else "(")[0]

    needed = [name for name, promise in surface().items() if promise.get("default") == REQUIRED]
    were_needed = [name for name, promise in PINNED.items() if promise.get("default") == REQUIRED]
    assert [name for name in needed if owner(name) in PINNED and name not in were_needed] == []
