"""A run's whole state in one `.npz` file, without pickle. `docs/long-runs.md` gives the format."""

from __future__ import annotations

import json
import os
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from splitting._core.arrays import from_numpy, to_numpy
from splitting._core.blocks import Array, assemble, leaves
from splitting._core.files import atomic_write
from splitting._core.inheritance import owner
from splitting._core.validation import checked_shape
from splitting._problem._layout import Layout
from splitting._solving._algorithm_names import parsed, spelled
from splitting._solving._choice import Successor
from splitting._solving._course import Course
from splitting._solving._data_prints import Prints, data_prints, first_difference
from splitting._solving._result import Record
from splitting.algorithms import Algorithm
from splitting.functions import ProxFunction

_FORMAT = "splitting checkpoint"
_VERSION = 2


class Checkpoints:
    """The checkpoint of one solve.

    Under MPI each rank alternates between two files, so that whenever the job is killed, all ranks
    still hold one iteration in common.
    """

    def __init__(self, path: str | os.PathLike[str], layout: Layout, *, resume: bool) -> None:
        path, self._layout = Path(path), layout
        suffixes = [f".rank{layout.rank}.{k}" for k in "ab"] if layout.ranks > 1 else [""]
        self._paths = [path.with_name(path.name + suffix) for suffix in suffixes]
        self._written = -1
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
        self._course: Course
        self._prints: Prints

    def named(self, algorithm: Algorithm | None) -> tuple[Algorithm | None, bool]:
        """The algorithm to go on with, and whether `solve` has the choice."""
        if self._source is None:
            return algorithm, algorithm is None
        header = self._header
        is_chosen = header.get("chosen", False)
        if algorithm is not None:
            return algorithm, is_chosen
        if (algorithm := parsed(header.get("call", header["algorithm"]))) is None:
            raise ValueError(
                f"the checkpoint {self._source} was written by {header['algorithm']}, which only "
                "you can build: pass it to solve as the algorithm"
            )
        return algorithm, is_chosen

    def attach(self, course: Course) -> list[Record]:
        """Put the course where the checkpoint left it, if there is one, and give its history."""
        self._course = course
        with course.run._undisturbed():
            self._prints = data_prints(course.problem, *course.start)
        if self._source is None:
            return []
        if earlier_steps := self._header.get("earlier_steps"):
            course.take_over(course.algorithm, course.start, earlier_steps)
        self._require_the_same_run()
        self._restore(self._header, self._arrays)
        history, self._arrays = self._arrays["history"].tolist(), {}
        return [Record(int(row[0]), *row[1:]) for row in history]

    def write(self, history: list[Record]) -> None:
        course, run = self._course, self._course.run
        if course.iteration == self._written:
            return
        vectors = {f"{slot}.{block}": vector for (slot, block), vector in run.state.items()}
        warm = {str(k): held for k, held in enumerate(run._prox_memories()) if held is not None}
        vectors |= {f"warm.{k}": v for k, v in warm.items() if not isinstance(v, float)}
        arrays: dict[str, Any] = {
            f"{name}.{k}": to_numpy(leaf)
            for name, v in vectors.items()
            for k, leaf in enumerate(leaves(v))
        }
        arrays |= {f"rows.{k}.0": factors for k, factors in run._balance.arrays.items()}
        successor = course.successor
        header = {
            "format": _FORMAT,
            "version": _VERSION,
            **self._identity(),
            "call": spelled(course.algorithm),
            "chosen": course.is_chosen,
            "open": course.is_open,
            "successor": successor and [spelled(successor.algorithm), successor.iteration],
            "data": self._prints,
            "iteration": course.iteration,
            "earlier_steps": course.earlier_steps,
            "epoch_step": run.epoch_step,
            "balance": run._balance.memory,
            "warm": {k: v if isinstance(v, float) else tuple(v.shape) for k, v in warm.items()},
            "arrays": list(arrays),
            "supervisors": [watcher.memory for watcher in run._watchers],
        }
        with atomic_write(self._paths[0]) as file:
            text = json.dumps(header, default=float)
            np.savez(file, header=text, history=np.reshape(history, (-1, 5)), **arrays)
        self._paths.reverse()
        self._written = course.iteration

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

    def _identity(self) -> dict[str, Any]:
        run = self._course.run
        blocks = [leaves(run.state["u", i]) for i in range(len(run.scheme.blocks))]
        return {
            "ranks": self._layout.ranks,
            "algorithm": repr(self._course.algorithm),
            "shapes": [[list(leaf.shape) for leaf in u] for u in blocks],
            "dtypes": [[str(leaf.dtype).rpartition(".")[2] for leaf in u] for u in blocks],
            "precision": str(leaves(self._course.start[0])[0].dtype).rpartition(".")[2],
        }

    def _require_the_same_run(self) -> None:
        header, identity = self._header, self._identity()
        theirs = parsed(header.get("call", header["algorithm"]))
        if theirs == self._course.algorithm:  # however either release prints it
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

    def _restore(self, header: dict[str, Any], arrays: dict[str, Any]) -> None:
        course, run = self._course, self._course.run
        template = run.state["u", 0]
        vectors: dict[tuple[Any, int], dict[int, Array]] = {}
        for name in header["arrays"]:
            slot, block, leaf = name.split(".")
            if slot == "anchor":  # version 1 has one name for both
                slot = "start" if ("start", 0) in run.state else "glance"
            array = arrays[name] if slot == "rows" else from_numpy(arrays[name], template)
            vectors.setdefault((slot, int(block)), {})[int(leaf)] = array
        warm = {int(k): value for k, value in header["warm"].items()}
        for (slot, k), parts in vectors.items():
            ordered = [parts[leaf] for leaf in sorted(parts)]
            if slot == "warm":
                warm[k] = assemble(checked_shape("a warm start", warm[k]), ordered)
            elif slot == "rows":
                run._balance.set_array(k, ordered[0])
            else:
                run.store(slot, k, assemble(tuple(run.state["u", k].shape), ordered))
        # A memory is only a head start, so one that finds no function of its kind is dropped.
        run._set_prox_memories(
            [warm.get(k) if _remembers(f) else None for k, f in enumerate(run._functions)]
        )
        run._balance.memory = header["balance"]
        for watcher, memory in zip(run._watchers, header["supervisors"], strict=True):
            watcher.memory = memory
        self._written = header["iteration"]
        course.is_open, run.iteration = (
            header.get("open", False),
            self._written - course.earlier_steps,
        )
        if header.get("successor") and (algorithm := parsed(header["successor"][0])):
            course.successor = Successor(algorithm, header["successor"][1])
        run._seek(header["epoch_step"])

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
