"""The manual's code, the examples and the quick benchmarks all run."""

import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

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
    assert runpy.run_path(str(script))


@pytest.mark.parametrize("example", sorted(EXAMPLES), ids=lambda path: path.name)
def test_examples(example, capsys):
    if "torch" in example.name:
        pytest.importorskip("torch")
    runpy.run_path(str(example), run_name="__main__")
    assert capsys.readouterr().out


def test_the_papers_experiments_in_quick_mode(tmp_path, capsys):
    reproduce(["--quick", "--output", str(tmp_path)])
    assert "| Dual IC-PDPS |" in capsys.readouterr().out
    assert len([*tmp_path.glob("*.png"), *tmp_path.glob("*.jpg")]) == 6


def test_the_import_loads_nothing_heavy():
    heavy = "{'numba', 'pylops', 'pyproximal', 'matplotlib', 'scipy', 'mpi4py', 'tqdm'}"
    script = f"import sys, splitting; sys.exit(str({heavy} & set(sys.modules) or '') or 0)"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
