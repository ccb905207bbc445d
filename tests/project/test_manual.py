"""The manual's code, the examples and the quick benchmarks all run."""

import ast
import re
import runpy
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from PIL import Image

from benchmarks.paper.__main__ import main as reproduce

ROOT = Path(__file__).parents[2]
BLOCK = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = [p for p in [ROOT / "README.md", *ROOT.glob("docs/*.md")] if BLOCK.search(p.read_text())]
EXAMPLES = [p for p in ROOT.glob("examples/*.py") if not p.name.startswith("mpi")]

pytestmark = pytest.mark.filterwarnings("error::splitting.ConvergenceWarning")


@pytest.mark.parametrize("page", sorted(PAGES), ids=lambda path: path.name)
def test_code_blocks(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    script = tmp_path / "page.py"
    script.write_text("\n".join(BLOCK.findall(page.read_text())))
    runpy.run_path(str(script))  # its own assertions hold, and each of its solves converges


def assert_shows_something(path):
    """More than a frame and labels: a blank figure is nearly all of one colour."""
    grey = np.asarray(Image.open(path).convert("L"))
    assert min(grey.shape) >= 100
    height, width = grey.shape
    middle = grey[height // 5 : -height // 5, width // 5 : -width // 5]
    assert np.mean(middle < 250) > 0.01
    assert len(np.unique(middle)) > 20


@pytest.mark.parametrize("example", sorted(EXAMPLES), ids=lambda path: path.name)
def test_examples(example, tmp_path, monkeypatch):
    if "torch" in example.name:
        pytest.importorskip("torch")
    monkeypatch.chdir(tmp_path)
    names = runpy.run_path(str(example), run_name="__main__")
    plt.close("all")
    if "torch" in example.name:
        assert names["loss"] < (names["noisy"] - names["clean"]).square().mean() / 2
        return
    assert any(isinstance(node, ast.Assert) for node in ast.walk(ast.parse(example.read_text())))
    assert [path.name for path in tmp_path.iterdir()] == [f"{example.stem}.png"]
    assert_shows_something(tmp_path / f"{example.stem}.png")


def test_a_blank_picture_is_noticed(tmp_path):
    figure, _ = plt.subplots()
    figure.savefig(tmp_path / "blank.png")
    plt.close(figure)
    with pytest.raises(AssertionError):
        assert_shows_something(tmp_path / "blank.png")


def test_the_papers_experiments_in_quick_mode(tmp_path, capsys):
    reproduce(["--quick", "--output", str(tmp_path)])
    assert "| Dual IC-PDPS |" in capsys.readouterr().out
    pictures = [*tmp_path.glob("*.png"), *tmp_path.glob("*.jpg")]
    assert len(pictures) == 6
    for picture in pictures:
        assert_shows_something(picture)


def test_the_import_loads_nothing_heavy():
    heavy = "{'numba', 'pylops', 'pyproximal', 'matplotlib', 'scipy', 'mpi4py', 'tqdm'}"
    script = f"import sys, splitting; sys.exit(str({heavy} & set(sys.modules) or '') or 0)"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
