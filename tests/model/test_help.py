"""What `help` shows of each description."""

import inspect
import pydoc
import re

import pytest

import fastclear as fc
from fastclear.model.spec import Spec

KINDS = [getattr(fc, name) for name in fc.__all__ if name[0].isupper()]


@pytest.mark.parametrize("kind", [kind for kind in KINDS if issubclass(kind, Spec)])
def test_help_explains_every_key_and_nothing_of_pydantic(kind):
    kind.model_rebuild()
    text = pydoc.render_doc(kind, renderer=pydoc.plaintext)
    arguments = text.partition("Args:")[2].partition("Examples:")[0]
    explained = re.findall(r"^ \|      (\w+):", arguments, re.MULTILINE)
    assert sorted(explained) == sorted(kind.model_fields)
    assert sorted(inspect.signature(kind).parameters) == sorted(kind.model_fields)
    assert ">>> " in text
    assert "replace(" in text
    assert not re.search("__pydantic|model_dump|Validator", text)
