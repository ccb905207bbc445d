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
from splitting._core.validation import checked_shape
from splitting._solving._result import Record
from splitting.algorithms import Algorithm
from splitting.algorithms._run import Run

_FORMAT = "splitting checkpoint"
_VERSION = 1


class Checkpoints:
    """The checkpoint of one solve.

    Under MPI each rank alternates between two files, so that whenever the job is killed, all ranks
    still hold one iteration in common.
    """

    def __init__(self, path: str | os.PathLike[str], algorithm: Algorithm, run: Run) -> None:
        self._algorithm, self._run, self._layout = algorithm, run, run.problem._layout
        path, rank, ranks = Path(path), self._layout.rank, self._layout.ranks
        suffixes = [f".rank{rank}.a", f".rank{rank}.b"] if ranks > 1 else [""]
        self._paths = [path.with_name(path.name + suffix) for suffix in suffixes]
        self._written = -1
        if not path.parent.is_dir() or not os.access(path.parent, os.W_OK):
            raise OSError(
                f"the checkpoint {path} cannot be written: no writable folder {path.parent}"
            )

    def require_new(self) -> None:
        for path in filter(Path.exists, self._paths):
            raise FileExistsError(
                f"the checkpoint {path} exists: pass resume=True to go on from it, or remove it"
            )

    def write(self, history: list[Record]) -> None:
        run = self._run
        if run.iteration == self._written:
            return
        vectors = {f"{slot}.{block}": vector for (slot, block), vector in run.runner.state.items()}
        warm = {str(k): start for k, start in enumerate(run.warm_starts()) if start is not None}
        vectors |= {f"warm.{k}": v for k, v in warm.items() if not isinstance(v, float)}
        arrays: dict[str, Any] = {
            f"{name}.{k}": to_numpy(leaf)
            for name, v in vectors.items()
            for k, leaf in enumerate(leaves(v))
        }
        header = {
            "format": _FORMAT,
            "version": _VERSION,
            **self._identity(),
            "iteration": run.iteration,
            "epoch_step": run.epoch_step,
            "balance": run.balance.memory,
            "warm": {k: v if isinstance(v, float) else tuple(v.shape) for k, v in warm.items()},
            "arrays": list(arrays),
            "supervisors": [supervisor.memory for supervisor in run.supervisors],
        }
        with atomic_write(self._paths[0]) as file:
            np.savez(
                file, header=json.dumps(header), history=np.reshape(history, (-1, 5)), **arrays
            )
        self._paths.reverse()
        self._written = run.iteration

    def resume(self) -> list[Record]:
        """Put the run where the checkpoint left it, if there is one, and give its history."""
        held = {
            self._read(path, "header")[0]["iteration"]: path
            for path in self._paths
            if path.exists()
        }
        newest = max(held, default=-1)
        common, latest = self._layout.largest([-newest, newest])
        if latest < 0:
            return []
        if -common not in held:
            raise ValueError(
                f"the ranks' checkpoints, such as {self._paths[0]}, share no iteration"
            )
        path = held[int(-common)]
        self._paths.sort(key=path.__eq__)  # write the other one next
        header, arrays = self._read(path)
        for name, ours in self._identity().items():
            if header[name] != ours:
                raise ValueError(
                    f"the checkpoint {path} is from another run: it has {name} {header[name]}, "
                    f"but this run has {ours}"
                )
        self._restore(header, arrays)
        return [Record(int(row[0]), *row[1:]) for row in arrays["history"].tolist()]

    def _identity(self) -> dict[str, Any]:
        blocks = [leaves(u) for u in self._run.u]
        return {
            "ranks": self._layout.ranks,
            "shapes": [[list(leaf.shape) for leaf in u] for u in blocks],
            "dtypes": [[str(leaf.dtype).rpartition(".")[2] for leaf in u] for u in blocks],
            "algorithm": repr(self._algorithm),
        }

    def _restore(self, header: dict[str, Any], arrays: dict[str, Any]) -> None:
        run, u = self._run, self._run.u
        vectors: dict[tuple[Any, int], dict[int, Array]] = {}
        for name in header["arrays"]:
            slot, block, leaf = name.split(".")
            vectors.setdefault((slot, int(block)), {})[int(leaf)] = from_numpy(arrays[name], u[0])
        warm = {int(k): value for k, value in header["warm"].items()}
        for (slot, k), parts in vectors.items():
            ordered = [parts[leaf] for leaf in sorted(parts)]
            if slot == "warm":
                warm[k] = assemble(checked_shape("a warm start", warm[k]), ordered)
            else:
                run.runner.assign(slot, k, assemble(tuple(u[k].shape), ordered))
        run.set_warm_starts([warm.get(k) for k in range(len(run.warm_starts()))])
        run.balance.memory = header["balance"]
        for supervisor, memory in zip(run.supervisors, header["supervisors"], strict=True):
            supervisor.memory = memory
        run.iteration = self._written = header["iteration"]
        run.seek(header["epoch_step"])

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
