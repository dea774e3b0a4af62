"""Write docs/options.md from the docstrings, and the tutorial's pictures from its code.

python examples/manual.py
"""

import contextlib
import inspect
import re
import shutil
import tempfile
from pathlib import Path

import gxe_xr as gx
from gxe_xr.cli.keywords import documented

DOCS = Path(__file__).parents[1] / "docs"
OPENING = """# Every option

This page is made from the docstrings, by `python examples/manual.py`. `help(gx.sample)` and the like also
describe the results. On the command line an option has the same name and default, with dashes:
`repeated_ids` is `--repeated-ids`, and `packed=False` is `--no-packed`. There, `progress=False` is
`--quiet`, genes are screened only if you ask, and `gxe-xr predict` gives 95% intervals by default.
"""


def spelt(name, parameters):
    default = parameters[name].default if name in parameters else ...
    return f"`{name}`" if default in (..., inspect.Parameter.empty) else f"`{name}={default!r}`"


def options():
    """Return the page."""
    parts = [OPENING]
    for name in sorted(gx.__all__, key=str.lower):
        each = getattr(gx, name)
        if callable(each) and (entries := documented(each)):
            parameters = inspect.signature(each).parameters
            table = ""
            for names, text in entries.items():
                arguments = ", ".join(spelt(one, parameters) for one in names.split(", "))
                meaning = text.replace("``", "`").replace("|", r"\|")
                table += f"| {arguments} | {meaning} |\n"
            purpose = inspect.getdoc(each).splitlines()[0].replace("``", "`")
            parts.append(f"## {name}\n\n{purpose}\n\n| Argument | Meaning |\n|---|---|\n{table}")
    return "\n".join(parts)


if __name__ == "__main__":
    (DOCS / "options.md").write_text(options(), "utf-8")
    blocks = re.findall(r"(?ms)^```python\n(.*?)^```", (DOCS / "tutorial.md").read_text("utf-8"))
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        exec("\n".join(blocks), {})
        for picture in Path().glob("tutorial_*.png"):
            shutil.copy(picture, DOCS)
