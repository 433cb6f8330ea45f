"""`simulate`, `exact` and `read`: the tables of the layers below, with means and verdicts."""
