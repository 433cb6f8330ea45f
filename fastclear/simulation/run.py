"""One run from start to end: pieces in, checkpoints and a result out."""

import math
import time
import warnings
from contextlib import closing

import numpy as np

from fastclear.errors import InputError
from fastclear.io.files import is_intact
from fastclear.io.run_writer import RunWriter
from fastclear.kernels.desk import LOSS
from fastclear.kernels.philox import STREAM_VERSION
from fastclear.results.result import Result
from fastclear.simulation.checkpoints import state_table, stored_tally
from fastclear.simulation.desks import new_sums
from fastclear.simulation.engine import Piece
from fastclear.simulation.estimates import effective_paths, mean
from fastclear.simulation.notes import sample_notes, scenario_notes
from fastclear.simulation.progress import Report
from fastclear.simulation.summary import ExactColumns, Summary
from fastclear.simulation.tally import Tally
from fastclear.simulation.workers import Cluster, Local

# Checkpoints come soon at first, then this often, but take no more than this share of the time.
_FIRST_WAIT, _LONGEST_WAIT, _CHECKPOINT_SHARE = 0.25, 2.0, 0.03


class Run:
    def __init__(
        self,
        workers: Local | Cluster,
        paths: int,
        precision: float | None,
        writer: RunWriter | None,
        report: Report,
    ) -> None:
        self.workers, self.engine, self.writer, self.report = (
            workers,
            workers.engine,
            writer,
            report,
        )
        self.paths, self.precision = paths, precision
        self.exact, self.tally = ExactColumns(self.engine), self.engine.empty_tally()
        self.events: list[str] = []
        self._began, self._part_start = time.monotonic(), 0
        self._wait, self._due = _FIRST_WAIT, math.inf
        self._written = [0, 0]

    def finish(self) -> Result:
        if self.writer:
            if self.writer.manifest:
                self._take_up(self.writer)
            self._checkpoint(self.writer)
        # The last, partial segment stays out of the saved state, so that the run can be extended.
        self._advance(self.paths - self.paths % self.engine.segment)
        state = self._collect()
        if not self._precise():
            self._due = math.inf
            self._advance(self.paths)
            self._collect()
        result = self._result(complete=True)
        if self.writer:
            self.writer.save(result, state_table(state), state.paths, STREAM_VERSION)
        self.report(self.tally.paths, self.tally.paths)
        return result

    def _advance(self, stop: int) -> None:
        if self.tally.paths >= stop or self._precise():
            return
        pieces = self.workers.pieces(self.tally.paths, lambda at: min(self._next_check(at), stop))
        with closing(pieces):
            for piece in pieces:
                self.tally = self.tally.with_segments(piece.stop, piece.segment_sums)
                if self.writer:
                    self._watch_disk(self.writer, piece)
                    self.writer.append(piece.rows)
                    if time.monotonic() > self._due:
                        self._checkpoint(self.writer)
                self.report(self.tally.paths, self.paths)
                if self._precise():
                    return

    def _collect(self) -> Tally:
        """Bring the tally's tails, and the parts, up to the paths that it has summed."""
        self.tally = self.tally.with_tails(self.workers.drain())
        if self.writer:
            self.writer.end_part(self._part_start, self.tally.paths)
        self._part_start = self.tally.paths
        return self.tally

    def _checkpoint(self, writer: RunWriter) -> None:
        began, tally = time.monotonic(), self._collect()
        writer.save(self._result(complete=False), state_table(tally), tally.paths, STREAM_VERSION)
        now = time.monotonic()
        self._due = now + max(self._wait, (now - began) / _CHECKPOINT_SHARE * bool(tally.paths))
        self._wait = min(2 * self._wait, _LONGEST_WAIT)

    def _take_up(self, writer: RunWriter) -> None:
        """Start from the last checkpoint, and recompute any part before it that is damaged."""
        manifest = writer.manifest
        assert manifest is not None
        if self.paths < manifest["paths"]:
            raise InputError(
                f"paths: {writer.folder} already has {manifest['paths']:,}, and a run cannot "
                "shrink. Ask for at least as many, or start a new run in another folder."
            )
        self._began -= manifest["seconds"]
        if (tally := stored_tally(writer.folder, manifest, self.engine)) is None:
            self.events.append(
                f"{manifest['state']['file']} was damaged, so every path was redone."
            )
            return
        self.tally, self._part_start = tally, tally.paths
        writer.parts = [part for part in manifest["parts"] if part["stop"] <= tally.paths]
        for part in manifest["parts"]:
            if is_intact(writer.folder, part):
                continue
            self.events.append(f"{part['file']} was missing or damaged, and was recomputed.")
            if part["stop"] <= tally.paths:
                self._recompute(writer, part["start"], part["stop"])

    def _recompute(self, writer: RunWriter, start: int, stop: int) -> None:
        for piece in self.workers.pieces(start, lambda _: stop):
            writer.append(piece.rows)
        writer.end_part(start, stop)
        # The tally has counted these paths already.
        self.workers.drain()

    def _watch_disk(self, writer: RunWriter, piece: Piece) -> None:
        """Warn once, as soon as the first rows show that the output will not fit."""
        paths, size = self._written
        if size > 2**16:
            return
        paths, size = paths + piece.stop - piece.start, size + sum(b.nbytes for b in piece.rows)
        self._written = [paths, size]
        needed, free = size / paths * (self.paths - piece.start), writer.free_bytes()
        if size > 2**16 and needed > free:
            warnings.warn(
                f"the losses of {self.paths:,} paths will take about {needed / 1e9:,.3g} GB, and "
                f"{writer.folder} has {free / 1e9:,.3g} GB free. Free some space, run fewer "
                "paths, or leave out the output folder. A run that fills the disk can be resumed.",
                stacklevel=1,
            )

    def _next_check(self, after: int) -> int:
        """Precision is checked at fixed path counts, 10% apart, so every run stops at the same."""
        if self.precision is None:
            return self.paths
        segment = self.engine.segment
        check = max(2**14 // segment, 1)
        while check * segment <= after:
            check += -(-check // 10)
        return check * segment

    def _relative_error(self) -> float | None:
        """The largest among the members' expected losses that are not zero."""
        sums = new_sums(self.engine.job, self.tally.sums).by_member[:, LOSS].swapaxes(0, 1)
        loss, error = mean("loss", sums, self.tally.paths).values()
        if self.tally.paths < 2 or not (loss > 0).any():
            return None
        return float(np.max(error[loss > 0] / loss[loss > 0]))

    def _precise(self) -> bool:
        paths = self.tally.paths
        if self.precision is None or not paths or self._next_check(paths - 1) != paths:
            return False
        error, plan = self._relative_error(), self.engine.plan
        if error is None:
            return not (plan.pd * plan.loss_given_default).any() or not len(
                self.engine.job.book.target
            )
        return error <= self.precision

    def _result(self, complete: bool) -> Result:
        engine, paths = self.engine, self.tally.paths
        summary, error = Summary(engine, self.exact, self.tally), self._relative_error()
        tables, notes = summary.tables(), list(self.events)
        if not complete:
            notes.append(
                f"This run is incomplete: {paths:,} of {self.paths:,} paths. Finish it with --resume."
            )
        elif self.precision and paths == self.paths and (error is None or error > self.precision):
            reached = "no loss was seen" if error is None else f"the largest is {error:.2%}"
            notes.append(
                f"The cap of {paths:,} paths came before a relative error of {self.precision:.2%}: "
                f"{reached}. Raise paths."
            )
        notes += scenario_notes(engine.scenario)
        notes += sample_notes(tables, paths, engine.settings.sampling)
        if summary.out_of_range:
            notes.append(
                "Some quantiles lie over 65,000 times above, or a billion times below, the size of "
                "the member's netting sets, and are not within 1%. Take them from the losses."
            )
        details = {
            "complete": complete,
            "paths": paths,
            "requested_paths": self.paths,
            **dict(engine.settings),
            "precision": self.precision,
            "relative_error": error,
            "effective_sample_size": float(effective_paths(summary.sums.by_count.sum(axis=0))),
            "seconds": time.monotonic() - self._began,
            "random_stream": STREAM_VERSION,
        }
        if self.writer:
            details["folder"] = str(self.writer.folder.absolute())
        return Result("simulate", tables, engine.scenario, tuple(notes), details)
