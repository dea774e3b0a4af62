"""Imports follow the table of layers in the guide for contributors, and form no circle."""

import ast
import re
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

ROOT = Path(__file__).parents[1]
FILES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in ROOT.glob("gxe_xr/**/*.py")
}


def imported_by(module):
    """Imports inside functions count too."""
    path = FILES[module]
    package = module if path.stem == "__init__" else module.rpartition(".")[0]
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), package)
            yield from (name if (name := f"{base}.{a.name}") in FILES else base for a in node.names)


GRAPH = {module: set(imported_by(module)) for module in FILES}


def top(module):
    return module.split(".")[1] if "." in module else "__init__"


def test_a_module_imports_only_from_those_listed_before_it():
    section = (ROOT / "docs" / "contributing.md").read_text("utf-8").split("\n## ")[1]
    order = re.findall(r"`(\w+)`", " ".join(re.findall(r"^\| (`.*?) \|", section, re.MULTILINE)))
    assert sorted(order) == sorted(set(map(top, FILES)))
    upward = [
        (module, other)
        for module, others in GRAPH.items()
        for other in others & set(FILES)
        if order.index(top(other)) > order.index(top(module))
    ]
    assert not upward


def test_no_files_form_a_circle():
    TopologicalSorter(GRAPH).prepare()


def test_kernels_know_no_xarray_or_dask_and_moves_no_particular_prior():
    for module, others in GRAPH.items():
        if module.startswith("gxe_xr.kernels"):
            assert not {"xarray", "pandas", "dask"} & {other.split(".")[0] for other in others}
        if module.startswith(("gxe_xr.kernels.moves", "gxe_xr.kernels.updates")):
            asked = [other for other in others if re.search(r"\.(priors|likelihoods)\b", other)]
            assert all(other.endswith(".interface") for other in asked), module
