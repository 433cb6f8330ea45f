"""TRANSITION."""

from fastclear.questions.check.command import command as command
