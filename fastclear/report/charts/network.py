"""TRANSITION."""

from fastclear.questions.check.charts import network as network
