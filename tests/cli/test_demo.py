import re
from pathlib import Path

import pytest
from PIL import Image, PngImagePlugin


def test_demo_replaces_only_its_own_picture(run):
    first = run("demo")
    assert first.status == 0
    assert re.search(r"compiled: duality gap \S+ after \d+ iterations in \S+ s", first.out)
    assert "%|" in first.err
    before, after = map(float, re.findall(r"([\d.]+) dB", first.out))
    assert after > before + 7
    assert Path("splitting-demo.png").stat().st_size < 300_000

    second = run("demo", "--quiet")
    assert (second.status, second.out, second.err) == (0, "", "")

    with Image.open("splitting-demo.png") as picture:
        text = PngImagePlugin.PngInfo()
        for key, value in picture.text.items():
            text.add_text(key, value)
        edited = picture.rotate(180)
    edited.save("splitting-demo.png", pnginfo=text)
    assert "already exists" in run("demo").err


def test_force_replaces_another_file(run):
    Path("mine.png").write_text("notes")
    assert run("demo", "--output", "mine.png", "--force", "--quiet").status == 0
    with Image.open("mine.png") as picture:
        assert picture.width > 2 * picture.height


@pytest.mark.parametrize(
    ("output", "cause"),
    [
        ("holiday.png", "already exists"),
        ("notes.png", "already exists"),
        ("absent/demo.png", "no folder"),
        ("demo.pdf", "must end in .png"),
    ],
)
def test_bad_output(run, rgb, output, cause):
    Image.fromarray(rgb).save("holiday.png")
    Path("notes.png").write_text("notes")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    outcome = run("demo", "--output", output)
    assert (outcome.status, outcome.out) == (1, "")
    (line,) = outcome.err.splitlines()
    assert output in line
    assert cause in line
    assert {path: path.read_bytes() for path in Path().iterdir()} == before
