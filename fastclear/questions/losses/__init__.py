"""Who bears the losses: `compare`, `simulate`, `exact` and `read`, and their one verdict."""
