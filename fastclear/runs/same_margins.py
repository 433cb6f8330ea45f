"""A run's paths can be drawn again only if its scenario still gives the margins that it had."""

import numpy as np

from fastclear.errors import InputError
from fastclear.plan.plan import Plan
from fastclear.quadrature.exposure import posted_columns
from fastclear.results.result import Result


def check_same_margins(run: Result, plan: Plan) -> None:
    """Refuse to replay or resume a run that was made before one of its rules was corrected."""
    if "members" not in run.tables:
        return
    stored = run.tables["members"]["initial_margin"].to_numpy()
    today = np.concatenate([posted_columns(plan, a)["initial_margin"] for a in plan.arrangements])
    if not np.allclose(stored, today, rtol=1e-6, atol=1e-9 * today.max()):
        raise InputError(
            f"{run.details.get('folder', 'the run')} has other margins than its scenario gives "
            "now, since a rule has been corrected. Its tables still open, but its paths cannot be "
            "replayed or added to. Start a new run in another folder."
        )
