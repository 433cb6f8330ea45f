"""TRANSITION: moved to `fastclear.tables.header`."""

from fastclear.tables.header import *  # noqa: F403
