"""The report's charts. Each takes a result and returns a new matplotlib figure."""

from fastclear.questions.backtest.charts import calls_by_day, margin_through_time
from fastclear.questions.check.charts import network
from fastclear.questions.cost.cost import margin_and_cost
from fastclear.questions.day.charts import frontier
from fastclear.questions.day.explain import worst_path
from fastclear.questions.losses.charts import (
    change_by_member,
    loss_exceedance,
    waterfall,
    who_bears,
    who_causes,
)
from fastclear.questions.vary.charts import design_frontier, sweep_totals

__all__ = [
    "calls_by_day",
    "change_by_member",
    "design_frontier",
    "frontier",
    "loss_exceedance",
    "margin_and_cost",
    "margin_through_time",
    "network",
    "sweep_totals",
    "waterfall",
    "who_bears",
    "who_causes",
    "worst_path",
]
