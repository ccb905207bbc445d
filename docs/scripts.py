"""A hook that shows each linked example in the built manual, and checks that the gallery does."""

import html
import re
from pathlib import Path

from mkdocs.exceptions import PluginError

ROOT = Path(__file__).parents[1]
LINK = re.compile(r"^\[`(examples/\w+\.py)`\]\(\.\./\1\)$", re.MULTILINE)


def on_page_markdown(markdown, **_):
    return LINK.sub(lambda m: f'```py title="{m[1]}"\n{(ROOT / m[1]).read_text()}```', markdown)


def on_post_build(config):
    page = Path(config["site_dir"], "gallery.html").read_text()
    text = html.unescape(re.sub(r"<[^>]*>", "", page))
    for picture in sorted((ROOT / "docs/images/gallery").iterdir()):
        script = ROOT / "examples" / f"{picture.stem}.py"
        if script.read_text().strip() not in text:
            raise PluginError(f"the built gallery does not show {script.name}")
