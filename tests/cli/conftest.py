from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

from splitting._cli import main


@dataclass
class Outcome:
    status: int
    out: str
    err: str


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def run(capfd):
    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        return Outcome(status, *capfd.readouterr())

    return run


@pytest.fixture
def convert(run):
    """Denoise a file, which must succeed. The weight 0 shows what was read."""

    def convert(source, output="out.npy", weight=0):
        outcome = run("denoise", source, output, "--weight", weight, "--force")
        assert outcome.status == 0, outcome.err
        return outcome

    return convert


@pytest.fixture
def read(convert):
    """Return the samples that the command finds in a file."""

    def read(source):
        convert(source)
        return np.load("out.npy")

    return read


@pytest.fixture
def refused(run, monkeypatch):
    """Check that denoising fails in one line that names a file, before solving or writing."""

    def contents():
        return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}

    def refused(*arguments, naming, cause):
        before = contents()
        with monkeypatch.context() as patch:
            patch.setattr(
                "splitting._cli.denoise._denoise_in_place", lambda *_: pytest.fail("it solved")
            )
            outcome = run("denoise", *arguments)
        assert (outcome.status, outcome.out) == (1, "")
        (line,) = outcome.err.splitlines()
        assert line.startswith(f"splitting: error: {naming}: ")
        assert cause in line
        assert contents() == before

    return refused


@pytest.fixture
def rgb(rng):
    """A noisy 8-bit picture of two colours, 16 rows by 20 columns."""
    picture = np.full((16, 20, 3), [60.0, 110.0, 180.0])
    picture[3:9, 5:17] = 190, 150, 70
    return (picture + rng.normal(0, 12, picture.shape)).round().astype(np.uint8)


@pytest.fixture
def grey(rgb):
    return rgb[..., 0].copy()


@pytest.fixture
def alpha(rng):
    return rng.integers(0, 256, (16, 20), np.uint8)


@pytest.fixture
def deep(rng):
    """16-bit RGBA whose low bytes matter."""
    return rng.integers(0, 65536, (16, 20, 4), np.uint16)
