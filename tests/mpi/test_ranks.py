import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

MPIEXEC = shutil.which("mpiexec", path=Path(sys.executable).parent) or shutil.which("mpiexec")
pytestmark = pytest.mark.skipif(MPIEXEC is None, reason="needs the mpich wheel, or another MPI")


def launch(ranks, *arguments):
    # Ranks that outnumber the cores must yield while they wait for each other.
    settings = {"OMP_NUM_THREADS": "1", "MPIR_CVAR_POLLS_BEFORE_YIELD": "1"}
    command = [MPIEXEC, "-n", str(ranks), sys.executable, *map(str, arguments)]
    return subprocess.run(
        command, capture_output=True, text=True, timeout=300, env=os.environ | settings
    )


@pytest.mark.parametrize("ranks", [2, 3])
def test_ranks_agree_with_the_serial_run(ranks, tmp_path):
    done = launch(ranks, "-m", "mpi4py", Path(__file__).with_name("ranks.py"), "checks", tmp_path)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("passed") == ranks
    assert done.stderr.count("| 00:00 \n") == 1  # a bar first shows no text


@pytest.mark.parametrize("script", ["stacks.py"])
def test_two_ranks_agree_with_one_process(script):
    done = launch(2, "-m", "mpi4py", Path(__file__).with_name(script))
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("passed") == 2


def test_an_error_on_one_rank_ends_the_job():
    done = launch(2, Path(__file__).with_name("ranks.py"), "error_on_one_rank")
    assert done.returncode != 0
    assert "rank 1 failed" in done.stderr
    assert "ZeroDivisionError" in done.stderr


def test_the_example_needs_no_arguments():
    done = launch(2, Path(__file__).parents[2] / "examples" / "mpi_denoising.py")
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("converged") == 1
