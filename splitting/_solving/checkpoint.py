"""A run's whole state in one `.npz` file, without pickle. `docs/long-runs.md` gives the format."""

from __future__ import annotations

import json
import math
import os
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from splitting._core.arrays import all_finite, from_numpy, library, to_numpy
from splitting._core.blocks import Array, Vector, assemble, leaves
from splitting._core.files import atomic_write
from splitting._core.inheritance import owner
from splitting._core.validation import checked_shape
from splitting._measures import Landmark
from splitting._measures.points import mapped
from splitting._problem.feasibility import constraints_of
from splitting._problem.layout import Layout
from splitting._problem.warm_starts import WarmStarts
from splitting._solving.algorithm_names import parsed, spelled
from splitting._solving.checks import Check, Log
from splitting._solving.course import Course
from splitting._solving.data_prints import Prints, data_prints, first_difference
from splitting._solving.decide import Goal, first_check
from splitting._solving.plan import FIRST_REVIEW, Phase
from splitting._solving.prepare import Prepared
from splitting._solving.result import Record
from splitting.algorithms import Algorithm
from splitting.algorithms._run import Snapshot
from splitting.engine._runner import Runner
from splitting.functions import ProxFunction

_FORMAT = "splitting checkpoint"
_VERSION = 3
_SECONDS = 60.0  # between two files, unless the steps between them are given


class Checkpoints:
    """The checkpoint of one solve.

    Under MPI each rank alternates between two files, so that whenever the job is killed, all ranks
    still hold one iteration in common.
    """

    def __init__(
        self, path: str | os.PathLike[str], layout: Layout, every: int | None, *, resume: bool
    ) -> None:
        path, self._layout, self._every = Path(path), layout, every
        suffixes = [f".rank{layout.rank}.{k}" for k in "ab"] if layout.ranks > 1 else [""]
        self._paths = [path.with_name(path.name + suffix) for suffix in suffixes]
        self._written, self._written_at = -1, 0.0
        if not path.parent.is_dir() or not os.access(path.parent, os.W_OK):
            raise OSError(
                f"the checkpoint {path} cannot be written: no writable folder {path.parent}"
            )
        for existing in [] if resume else filter(Path.exists, self._paths):
            raise FileExistsError(
                f"the checkpoint {existing} exists: pass resume=True to go on from it, or remove it"
            )
        self._source = self._newest() if resume else None
        self._header, self._arrays = self._read(self._source) if self._source else ({}, {})
        self._prints: Prints

    def named(self, algorithm: Algorithm | None) -> tuple[Algorithm | None, bool]:
        """The algorithm to go on with, and whether `solve` has the choice."""
        header = self._header
        self._is_chosen = header.get("chosen", False) if self._source else algorithm is None
        if self._source is None or (algorithm is not None and not header.get("search")):
            return algorithm, self._is_chosen
        if (algorithm := parsed(header.get("call", header["algorithm"]))) is None:
            raise ValueError(
                f"the checkpoint {self._source} was written by {header['algorithm']}, which only "
                "you can build: pass it to solve as the algorithm"
            )
        return algorithm, self._is_chosen

    def attach(
        self, prepared: Prepared, algorithm: Algorithm | None, runner: type[Runner], goal: Goal
    ) -> tuple[Course, Log, list[Record]] | None:
        """The run where the checkpoint left it, if there is one."""
        problem, start, header = prepared.problem, prepared.start, self._header
        with WarmStarts(problem).kept():
            self._prints = data_prints(problem, *start)
        self._schedule = [goal.tol, goal.check_every]
        if algorithm is None or self._source is None:
            return None
        successor, until = header.get("successor") or (None, math.inf)
        until = header.get("review", FIRST_REVIEW) if header.get("open") else until
        # Only `solve`'s own choice leaves the data's precision.
        dtype = header["dtypes"][0][0] if self._is_chosen else _dtype(leaves(start[0])[0])
        phase = Phase(
            algorithm, dtype in ("float64", "complex128"), until, successor and parsed(successor)
        )
        problem = constraints_of(problem) if header.get("search") else problem
        course = Course(problem, phase, start, runner)
        course.earlier_steps, self._written = header.get("earlier_steps", 0), header["iteration"]
        self._require_the_same_run(course)
        stored, self._arrays = self._arrays, {}
        vectors = _vectors(header, stored, course.run.state["u", 0])
        course.run.restore(_snapshot(header, vectors, course))
        history = [Record(int(row[0]), *row[1:]) for row in stored["history"].tolist()]
        return course, self._log(vectors, course, goal), history

    def _log(
        self, vectors: Mapping[tuple[str, int], list[Array]], course: Course, goal: Goal
    ) -> Log:
        """The checks so far, if they were made for the same tolerance; else they begin anew."""
        header, step = self._header, course.iteration
        if header.get("schedule") != self._schedule:
            earlier = Landmark(0, *mapped(lambda a: 1.0 * a, course.point()))
            first = first_check(goal, step, "perhaps a solution", is_small=True)
            return Log(step, earlier, first, is_a_search=header.get("search", False))
        point: list[Any] = list(course.start)
        for k, v in enumerate(point if ("earlier", 0) in vectors else ()):
            point[k] = (
                assemble(tuple(v.shape), arrays)
                if (arrays := vectors.get(("earlier", k)))
                else None
            )
        checks = [Check(*row) for row in header["checks"]]
        earlier = Landmark(header["earlier"], *point)
        return Log(header["origin"], earlier, header["next_check"], checks, header["search"])

    def next_step(self, step: int) -> float:
        return (step // self._every + 1) * self._every if self._every else math.inf

    def is_due(self, step: int, seconds: float) -> bool:
        return step % self._every == 0 if self._every else seconds - self._written_at >= _SECONDS

    def write(self, course: Course, log: Log, history: list[Record], seconds: float) -> None:
        run, phase = course.run.snapshot(), course.phase
        if course.iteration == self._written:
            return
        warm = {str(k): held for k, held in enumerate(run.warm_starts) if held is not None}
        vectors = {f"{slot}.{block}": vector for (slot, block), vector in run.state.items()}
        vectors |= {f"warm.{k}": v for k, v in warm.items() if not isinstance(v, float)}
        vectors |= {f"rows.{k}": factors for k, factors in run.rows.items()}
        earlier = log.earlier[1:] if log.earlier.steps or log.origin else ()
        vectors |= {f"earlier.{k}": v for k, v in enumerate(earlier) if v is not None}
        arrays: dict[str, Any] = {
            f"{name}.{k}": to_numpy(leaf)
            for name, v in vectors.items()
            for k, leaf in enumerate(leaves(v))
        }
        # A state that is no longer finite must not replace one that was.
        if self._layout.largest([float(not all(map(all_finite, run.state.values())))])[0]:
            return
        header = {
            "format": _FORMAT,
            "version": _VERSION,
            **self._identity(course),
            "call": spelled(phase.algorithm),
            "chosen": self._is_chosen,
            "open": phase.successor is None and phase.until < math.inf,
            "review": phase.until if phase.until < math.inf else None,
            "successor": phase.successor and [spelled(phase.successor), phase.until],
            "search": log.is_a_search,
            "data": self._prints,
            "iteration": course.iteration,
            "earlier_steps": course.earlier_steps,
            "epoch_step": run.epoch_step,
            "balance": run.balance,
            "warm": {k: v if isinstance(v, float) else tuple(v.shape) for k, v in warm.items()},
            "arrays": list(arrays),
            "supervisors": run.watchers,
            "schedule": self._schedule,
            "origin": log.origin,
            "earlier": log.earlier.steps,
            "next_check": log.next_check,
            "checks": log.checks,
        }
        with atomic_write(self._paths[0]) as file:
            text = json.dumps(header, default=float)
            np.savez(file, header=text, history=np.reshape(history, (-1, 5)), **arrays)
        self._paths.reverse()
        self._written, self._written_at = course.iteration, seconds

    def _newest(self) -> Path | None:
        """The file of the last iteration that all ranks hold."""
        held = {self._read(p, "header")[0]["iteration"]: p for p in self._paths if p.exists()}
        newest = max(held, default=-1)
        common, latest = self._layout.largest([-newest, newest])
        if latest < 0:
            return None
        if -common not in held:
            raise ValueError(
                f"the ranks' checkpoints, such as {self._paths[0]}, share no iteration"
            )
        path = held[int(-common)]
        self._paths.sort(key=path.__eq__)  # write the other one next
        return path

    def _identity(self, course: Course) -> dict[str, Any]:
        run = course.run
        blocks = [leaves(run.state["u", i]) for i in range(len(run.scheme.blocks))]
        return {
            "ranks": self._layout.ranks,
            "algorithm": repr(course.phase.algorithm),
            "shapes": [[list(leaf.shape) for leaf in u] for u in blocks],
            "dtypes": [list(map(_dtype, u)) for u in blocks],
            "precision": _dtype(leaves(course.start[0])[0]),
        }

    def _require_the_same_run(self, course: Course) -> None:
        header, identity = self._header, self._identity(course)
        theirs = parsed(header.get("call", header["algorithm"]))
        if theirs == course.phase.algorithm:  # however either release prints it
            del identity["algorithm"]
        for name, ours in identity.items():
            if header.get(name, ours) != ours:
                raise ValueError(
                    f"the checkpoint {self._source} is from another run: it has {name} "
                    f"{header[name]}, but this run has {ours}"
                )
        piece = first_difference(self._prints, header["data"]) if "data" in header else None
        if self._layout.largest([float(bool(piece))])[0]:
            raise ValueError(
                f"the checkpoint {self._source} is from another run: the data of "
                f"{piece or 'another rank'} differ. Give another path, or remove the file"
            )

    def _read(self, path: Path, *names: str) -> tuple[dict[str, Any], dict[str, Any]]:
        try:
            with path.open("rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
                if not names and (damaged := archive.zip.testzip()):  # type: ignore[union-attr]
                    raise ValueError(f"the checksum of {damaged} is wrong")
                arrays = {name: archive[name] for name in names or archive.files}
            header = json.loads(str(arrays["header"]))
            if header["format"] != _FORMAT:
                raise ValueError(f"its format is {header['format']!r}")
            if not names and (missing := {"history", *header["arrays"]} - arrays.keys()):
                raise ValueError(f"it lacks {', '.join(sorted(missing))}")
        except _DAMAGE as error:
            raise ValueError(f"{path} is damaged, or is not a checkpoint: {error}") from None
        if header["version"] > _VERSION:
            raise ValueError(
                f"the checkpoint {path} has format version {header['version']}, and this release "
                f"reads up to {_VERSION}: upgrade splitting"
            )
        return header, arrays


def _dtype(array: Array) -> str:
    return str(array.dtype).rpartition(".")[2]


def _vectors(
    header: dict[str, Any], arrays: dict[str, Any], template: Vector
) -> dict[tuple[str, int], list[Array]]:
    """The leaves of each stored vector, by slot and block, in the run's library."""
    vectors: dict[tuple[str, int], list[Array]] = {}
    for name in sorted(header["arrays"], key=lambda name: int(name.rpartition(".")[2])):
        slot, block, _ = name.split(".")
        array = (
            arrays[name]
            if library(template) == "numpy" or slot == "rows"
            else from_numpy(arrays[name], template)
        )
        vectors.setdefault((slot, int(block)), []).append(array)
    return vectors


def _snapshot(
    header: dict[str, Any], vectors: Mapping[tuple[str, int], list[Array]], course: Course
) -> Snapshot:
    run, state, rows = course.run, dict[Any, Vector](), {}
    warm = {int(k): value for k, value in header["warm"].items()}
    for (slot, k), arrays in vectors.items():
        if slot == "anchor":  # version 1 has one name for both
            slot = "start" if ("start", 0) in run.state else "glance"
        if slot == "warm":
            warm[k] = assemble(checked_shape("a warm start", warm[k]), arrays)
        elif slot == "rows":
            rows[k] = arrays[0]
        elif slot != "earlier":
            state[slot, k] = assemble(tuple(run.state["u", k].shape), arrays)
    # A memory is only a head start, so one that finds no function of its kind is dropped.
    functions = enumerate(course.warm_starts.functions)
    memories = [warm.get(k) if _remembers(f) else None for k, f in functions]
    steps, watchers = header["iteration"] - course.earlier_steps, header["supervisors"]
    return Snapshot(steps, header["epoch_step"], state, header["balance"], rows, watchers, memories)


def _remembers(f: ProxFunction) -> bool:
    return owner(type(f), "prox_memory") is not ProxFunction or not f.has_exact_prox


_DAMAGE = (
    OSError,
    EOFError,
    ValueError,
    KeyError,
    TypeError,
    RuntimeError,
    zipfile.BadZipFile,
    zlib.error,
)
