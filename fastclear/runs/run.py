"""One run from start to end: pieces in, checkpoints and a result out."""

import math
import time
from collections.abc import Callable
from contextlib import closing
from functools import partial
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from fastclear.engine.engine import Piece
from fastclear.engine.rows import Streamed, keep
from fastclear.engine.totals import Totals
from fastclear.estimate import effective_paths
from fastclear.io.files import Entry, is_intact
from fastclear.io.parts import DATASETS, dataset_of
from fastclear.io.run_folder import Manifest, RunRecord, read
from fastclear.io.run_writer import RunWriter
from fastclear.kernels.random.philox import STREAM_VERSION
from fastclear.notes import Note
from fastclear.runs.checkpoints import about_state, state_table, stored_totals
from fastclear.runs.disk_space import DiskWatch
from fastclear.runs.precision import Goal
from fastclear.runs.summary import ExactColumns, Summary
from fastclear.runtime.background import Background
from fastclear.sampling.pieces import PathSource
from fastclear.sampling.progress import Report

# Seconds between checkpoints, at first and later.
_FIRST_WAIT, _USUAL_WAIT = 0.5, 2.0
# They take no more than this share of the time.
_CHECKPOINT_SHARE = 0.02
# Each adds a file, so a long run waits longer: this share of its time so far.
_SHARE_AT_RISK = 0.01
# Seconds for the next piece to start. Before that, writing would hold up the thread that starts it.
_HEAD_START = 0.001

# Labels the tables of the paths so far, given the run's details. What it returns is stored.
Recorder = Callable[[Summary, dict[str, Any]], RunRecord]


class Run:
    """`totals` cover all paths so far. `state` is the totals at the end of a whole segment, which
    is where a run can be carried on from. `stored` paths are in the folder's closed parts.

    A piece's rows are written while the next piece is computed. A checkpoint waits for the disk,
    so it has a thread of its own, and later rows do not wait for it. Without a folder, whatever is
    streamed is held in memory, and joins the result's tables.
    """

    def __init__(
        self,
        source: PathSource,
        paths: int,
        precision: float | None,
        writer: RunWriter | None,
        report: Report,
        recorder: Recorder,
    ) -> None:
        self.source = source
        self.writer = writer
        self.report = report
        self.recorder = recorder
        self.engine = source.engine
        self.goal = Goal(self.engine, paths, precision)
        self.exact = ExactColumns(self.engine)
        self.totals = self.state = self.engine.empty_totals()
        self.stored = 0
        self._held: Streamed = {}
        self._drained_in = 0.0
        self._began = time.monotonic()
        self._wait = _FIRST_WAIT
        self._due = math.inf
        self._disk = DiskWatch(writer.root) if writer else None
        self._writing = Background()
        self._saving = Background()

    def finish(self) -> RunRecord:
        writer = self.writer
        repairs = []
        if writer and writer.manifest:
            repairs = self._take_up(writer, writer.manifest)
            if not repairs and self._is_on_record(writer.manifest):
                self.report(self.stored, self.stored)
                return read(writer.root, verify=False)
            self._advance(self.stored)
        if not self._is_done():
            if writer:
                self._save(writer, complete=False)
                self._set_due()
            self.totals = self.state
            self._advance(self.goal.paths)
        result = self._save(writer, complete=True) if writer else self._result(self.totals, True)
        self.report(self.totals.paths, self.totals.paths)
        outdated = writer.outdated(self.totals.paths) if writer else []
        held = {name: pa.Table.from_batches(x, DATASETS[name]) for name, x in self._held.items()}
        notes = (*repairs, *outdated, *result.notes)
        return result._replace(tables=result.tables | held, notes=notes)

    def _is_done(self) -> bool:
        return self.totals.paths >= max(self.stored, 1) and self.goal.is_met(self.totals)

    def _advance(self, stop: int) -> None:
        with self._saving, self._writing:
            if self.writer:
                # A later run carries on from the last whole segment.
                self._add_paths(stop - stop % self.engine.segment)
                self._drain()
            self._add_paths(stop)
            self._drain()

    def _drain(self) -> None:
        """Bring the tails up to the paths that have been summed."""
        began = time.monotonic()
        if self.totals is not self.state:
            self.totals = self.totals.with_tails(self.source.drain())
        self._drained_in = time.monotonic() - began
        if not self.totals.paths % self.engine.segment:
            self.state = self.totals

    def _add_paths(self, stop: int) -> None:
        if self._is_done():
            return
        goal = self.goal
        writer = self.writer
        pieces = self.source.pieces(self.totals.paths, lambda at: min(goal.next_check(at), stop))
        with closing(pieces):
            for piece in pieces:
                self.totals = self.totals.with_segments(piece.stop, piece.segment_sums)
                likely = goal.likely_paths(self.totals)
                self._writing.wait()
                is_last = piece.stop == stop or self._is_done()
                pieces_left = (stop - piece.stop) / (piece.stop - piece.start)
                if is_due := not is_last and self._is_due(pieces_left * piece.seconds):
                    self._drain()
                self._write(piece, likely)
                self.report(piece.stop, likely)
                if is_last:
                    return
                if writer and is_due:
                    self._checkpoint(writer)

    def _write(self, piece: Piece, likely_paths: int) -> None:
        if not self.writer:
            keep(self._held, piece.rows)
        elif self._disk and piece.stop > self.stored:
            self._disk.see(piece, likely_paths)
            rows = _rows_from(piece, self.stored)
            self._writing.then(partial(time.sleep, _HEAD_START))
            self._writing.then(partial(self.writer.append, rows))

    def _is_due(self, seconds_left: float) -> bool:
        """A slow checkpoint puts off the next, and not the run. None delays the run's end."""
        is_free = self._saving.is_idle()
        return is_free and time.monotonic() > self._due and seconds_left > _FIRST_WAIT

    def _checkpoint(self, writer: RunWriter) -> None:
        """Start to save the totals just drained, which happens once their rows are written."""
        totals = self.totals
        state = self.state
        drained_in = self._drained_in
        end_part = partial(writer.end_part, self.engine.datasets, self.stored, totals.paths)
        written = self._writing.then(end_part)
        self.stored = totals.paths
        self._set_due()

        def save() -> None:
            written.result()
            began = time.monotonic() - drained_in
            self._store(writer, totals, state, complete=False)
            self._due = max(self._due, began + (time.monotonic() - began) / _CHECKPOINT_SHARE)

        self._saving.then(save)

    def _set_due(self) -> None:
        now = time.monotonic()
        self._due = now + self._wait
        self._wait = min(2 * self._wait, max(_USUAL_WAIT, _SHARE_AT_RISK * (now - self._began)))

    def _save(self, writer: RunWriter, complete: bool) -> RunRecord:
        writer.end_part(self.engine.datasets, self.stored, self.totals.paths)
        self.stored = self.totals.paths
        return self._store(writer, self.totals, self.state, complete)

    def _store(self, writer: RunWriter, totals: Totals, state: Totals, complete: bool) -> RunRecord:
        result = self._result(totals, complete)
        writer.save(result, state_table(state), about_state(state, self.engine))
        return result

    def _take_up(self, writer: RunWriter, manifest: Manifest) -> list[str]:
        """Start from the last checkpoint, recompute damaged parts, and say what was wrong.

        Nothing that is stored is given up: a lost state is added up again beside the stored rows.
        """
        writer.sweep(manifest)
        self._began -= manifest["seconds"]
        self.stored = manifest["paths"]
        lost = [e["file"] for e in manifest["tables"].values() if not is_intact(writer.root, e)]
        for part in manifest["parts"]:
            if not is_intact(writer.root, part):
                lost.append(part["file"])
                self._recompute(writer, part)
        if not is_intact(writer.root, manifest["state"]):
            lost.append(manifest["state"]["file"])
        if state := stored_totals(writer.root, manifest, self.engine):
            self.totals = self.state = state
        fault = "was missing or damaged, and was recomputed."
        return [Note("repaired", f"{name} {fault}") for name in lost]

    def _is_on_record(self, manifest: Manifest) -> bool:
        """Whether the folder holds the very run that is asked for."""
        asked = manifest["requested_paths"], manifest["precision"]
        # A table that another program held was left in a checkpoint's folder.
        placed = all(entry["file"] == f"{name}.arrow" for name, entry in manifest["tables"].items())
        return (
            bool(manifest["complete"])
            and placed
            and asked == (self.goal.paths, self.goal.precision)
        )

    def _recompute(self, writer: RunWriter, part: Entry) -> None:
        dataset = dataset_of(part)
        start, stop = part["start"], part["stop"]
        with closing(
            self.source.pieces(start - start % self.engine.segment, lambda _: stop)
        ) as pieces:
            for piece in pieces:
                writer.append({dataset: _rows_from(piece, start)[dataset]})
                self.report(piece.stop, self.goal.paths)
        writer.end_part([dataset], start, stop)
        # The totals count these paths by other means.
        self.source.drain()

    def _result(self, totals: Totals, complete: bool) -> RunRecord:
        engine = self.engine
        goal = self.goal
        summary = Summary(engine, self.exact, totals)
        details = {
            "complete": complete,
            "paths": totals.paths,
            "requested_paths": goal.paths,
            **dict(engine.settings),
            "precision": goal.precision,
            "means_from": "paths",
            "relative_error": goal.relative_error(totals),
            "effective_sample_size": float(effective_paths(summary.sums.by_count.sum(axis=0))),
            "seconds": time.monotonic() - self._began,
            "random_stream": STREAM_VERSION,
        }
        if self.writer:
            details["folder"] = str(self.writer.root)
        record = self.recorder(summary, details)
        extent = goal.shortfall(totals.paths, record.details["relative_error"], complete)
        return record._replace(notes=(*extent, *record.notes))


def _rows_from(piece: Piece, start: int) -> Streamed:
    """The piece's rows from this path on. A segment's earlier paths may be stored already."""
    if piece.start >= start:
        return piece.rows
    return {
        name: [batch.filter(pc.greater_equal(batch["path"], start)) for batch in batches]
        for name, batches in piece.rows.items()
    }
