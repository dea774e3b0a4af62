"""The code in the README, the docs and the examples runs."""

import inspect
import os
import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from bed_reader import to_bed

import gxe_xr as gx
from gxe_xr.cli import main
from gxe_xr.schema import VARIABLES

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    pattern = rf"^(?<!-->\n)```{language}\n(.*?)^```"
    return re.findall(pattern, page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


def run(command, folder):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        command, cwd=folder, env=os.environ | {"PATH": path}, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture
def folder(tmp_path):
    """A folder with the user's own files that the pages name."""
    rng, ids = np.random.default_rng(0), [f"m{i}" for i in range(200)]
    counts = rng.binomial(2, 0.3, (200, 20)).astype(np.int8)
    to_bed(tmp_path / "genotypes.bed", counts, {"iid": ids, "bp_position": range(20)})
    columns = {"hdl": counts[:, 0] + rng.normal(size=200), "sex": rng.choice(["F", "M"], 200)}
    columns |= {"age": rng.integers(20, 70, 200), "batch": rng.integers(3, size=200)}
    pd.DataFrame({"id": ids, **columns}).to_csv(tmp_path / "phenotypes.csv", index=False)
    return tmp_path


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
@pytest.mark.slow
def test_page(page, folder, monkeypatch):
    (folder / "page.py").write_text("\n".join(blocks(page, "python")), "utf-8")
    run([sys.executable, "page.py"], folder)
    commands = [block for block in blocks(page, "sh") if block.startswith("gxe-xr")]
    monkeypatch.chdir(folder)
    for line in "\n".join(commands).replace("\\\n", " ").splitlines():
        if words := shlex.split(line, comments=True):
            assert words[0] == "gxe-xr" and not main(words[1:]), line


def test_reference_pages_are_complete():
    api, storage = ((ROOT / "docs" / name).read_text("utf-8") for name in ("api.md", "storage.md"))
    assert [name for name in gx.__all__ if not re.search(rf"`{name}[`(]", api)] == ["__version__"]
    options = runpy.run_path(str(ROOT / "examples" / "manual.py"))["options"]()
    assert options == (ROOT / "docs" / "options.md").read_text("utf-8"), "run examples/manual.py"
    for name in gx.__all__:
        if inspect.isfunction(function := getattr(gx, name)):
            listed = options.partition(f"## {name}\n")[2].partition("\n## ")[0]
            assert all(
                re.search(rf"`\**{each}[`=]", listed)
                for each in inspect.signature(function).parameters
            ), name
    for name, variable in VARIABLES.items():
        assert f"| `{name}` | {', '.join(variable.dims)} | {variable.meaning} |" in storage


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links(page):
    for target, anchor in re.findall(r"\]\(([\w/.]+\.md)#?([\w-]*)\)", page.read_text("utf-8")):
        headings = re.findall(r"^#+ (.*)", (page.parent / target).read_text("utf-8"), re.MULTILINE)
        assert anchor in [
            "",
            *(heading.lower().replace(" ", "-").replace("'", "") for heading in headings),
        ]


@pytest.mark.parametrize(
    ("script", "expected"),
    [("quickstart.py", "identical posterior: True"), ("cluster.py", "error 4: ")],
)
@pytest.mark.slow
def test_example(tmp_path, script, expected):
    assert expected in run([sys.executable, ROOT / "examples" / script], tmp_path)


@pytest.mark.slow
def test_reproducing_the_paper(tmp_path):
    command = [
        sys.executable,
        ROOT / "examples" / "reproduce_paper.py",
        ".",
        "--parts",
        "sensitivity",
    ]
    assert "Beta(5, 1) on pi0" in run([*command, "--replicates", "1"], tmp_path)
    written, kept = (pd.read_csv(folder / "validation.csv") for folder in (tmp_path, ROOT / "docs"))
    assert list(written) == list(kept) and written.tp.between(15, 25).all()
    same = ["part", "example", "error", "method", "prior", "iterations", "paper_tp"]
    assert written[same].equals(kept.loc[kept.part == "sensitivity", same].reset_index(drop=True))
