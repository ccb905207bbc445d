import os
import subprocess
import sys

import pytest


@pytest.mark.parametrize(
    ("settings", "code", "expected"),
    [
        ({"OMP_NUM_THREADS": "1"}, "", 1),
        ({"OMP_NUM_THREADS": "1", "NUMBA_NUM_THREADS": "3"}, "", 3),
        ({"NUMBA_NUM_THREADS": "3"}, "import numba; numba.set_num_threads(2)", 2),
        ({"MPI_LOCALNRANKS": "4096"}, "", 1),
    ],
)
def test_the_usual_settings_are_honoured(settings, code, expected):
    others = {name: value for name, value in os.environ.items() if "NUM_THREADS" not in name}
    script = f"{code}\nfrom splitting._core.threads import thread_count; print(thread_count())"
    assert (
        int(subprocess.check_output([sys.executable, "-c", script], env=others | settings))
        == expected
    )
