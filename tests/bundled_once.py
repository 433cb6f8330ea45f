"""A fixture under which each bundled scenario is read once. A scenario never changes."""

from functools import cache, wraps
from pathlib import Path

import pytest

import fastclear as fc
from fastclear.io import scenario_file

_load = fc.load
_bundled = cache(_load)


@pytest.fixture
def bundled_once(monkeypatch):
    """For questions that are given a name. `fc.load` itself still reads the files."""

    @wraps(_load)
    def load(source, as_of=None):
        is_bundled = source in ("banks", "clearing-house", "dealers") and not Path(source).exists()
        return (_bundled if is_bundled else _load)(source, as_of)

    monkeypatch.setattr(scenario_file, "load", load)
