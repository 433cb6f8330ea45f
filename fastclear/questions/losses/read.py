"""`read`: a saved run, as it was shown when it was made."""

import os

from fastclear.io import run_folder
from fastclear.questions.losses.judged import with_verdicts
from fastclear.questions.losses.result import RunResult, run_result


def read(folder: str | os.PathLike[str], *, verify: bool = True) -> RunResult:
    """Open the folder of a finished, running or interrupted run.

    Args:
        folder: What `simulate` was given as `out`.
        verify: Whether to check the files of losses against their checksums. If not, only their
            sizes are checked, which saves reading them. The notes name any that is damaged.

    Returns:
        The run's result, with its scenario. `complete` says whether it is finished, and `losses`
        has each path's losses.

    Examples:
        >>> import tempfile
        >>> import fastclear as fc
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     _ = fc.simulate("banks", 1_000, out=folder)
        ...     saved = fc.read(folder)
        >>> saved.complete, saved.paths
        (True, 1000)
    """
    return judged(run_result(run_folder.read(folder, verify=verify)))


def judged(run: RunResult) -> RunResult:
    """An unfinished run has no verdicts stored, nor has one of format 1 or 2."""
    table = run.comparison
    is_judged = "verdict" in table.column_names and table["verdict"].null_count < len(table)
    return run if is_judged else with_verdicts(run)
