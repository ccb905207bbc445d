"""A Griffe extension that fences the docstrings' examples, which Markdown would take for quotes."""

import re

import griffe

EXAMPLE = re.compile(r"^>>> .*(?:\n.+)*", re.MULTILINE)


class Fences(griffe.Extension):
    def on_instance(self, *, obj, **_):
        if obj.docstring:
            text = EXAMPLE.sub(r"```pycon\n\g<0>\n```", obj.docstring.value)
            # In formulas a star is an adjoint, not emphasis.
            parts = re.split(r"(```.*?```|`.*?`)", text, flags=re.DOTALL)
            obj.docstring.value = "".join(p if "`" in p else p.replace("*", r"\*") for p in parts)
