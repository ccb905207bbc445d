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
        command, capture_output=True, text=True, timeout=600, env=os.environ | settings
    )


@pytest.mark.parametrize(("ranks", "case"), [(2, "checks"), (3, "checks_of_a_middle_rank")])
def test_ranks_agree_with_the_serial_run(ranks, case, tmp_path):
    done = launch(ranks, "-m", "mpi4py", Path(__file__).with_name("ranks.py"), case, tmp_path)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("passed") == ranks
    assert done.stderr.count("| 00:00 \n") == 1  # a bar first shows no text


def test_an_error_on_one_rank_ends_the_job():
    done = launch(2, Path(__file__).with_name("ranks.py"), "error_on_one_rank")
    assert done.returncode != 0
    assert "rank 1 failed" in done.stderr
    assert "ZeroDivisionError" in done.stderr
