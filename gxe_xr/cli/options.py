"""From a command's options to the library's arguments, data and results."""

import glob
import inspect
from argparse import Namespace
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any

import xarray as xr

import gxe_xr as gx

from ..data.identity import RULE_NAMES
from ..errors import few
from ..model import Settings
from ..readers.formats import files_read
from ..readers.identifiers import read_id_pairs
from ..storage.trait_folder import TraitFolder
from ..system.files import check_writable, writable_path


def taken_by(function: Callable[..., Any], options: Namespace, **own: Any) -> dict[str, Any]:
    """Return the options that have the names of a function's arguments, with `own` in place of some."""
    names = inspect.signature(function).parameters
    return {name: value for name, value in vars(options).items() if name in names} | own


def _gene_files(pattern: str) -> list[str]:
    return [pattern] if Path(pattern).exists() else sorted(glob.glob(pattern)) or [pattern]  # noqa: PTH207


def _is_same(path: Path, target: Path) -> bool:
    # Names that differ in letter case are one file on Windows and macOS.
    return path.samefile(target) if path.exists() and target.exists() else path.resolve() == target


def read_files(options: Namespace, **own: Any) -> xr.Dataset:
    """Call `read_data`."""
    rule = options.match_ids
    if rule is not None and rule not in RULE_NAMES:
        if rule.isdecimal():
            rule = int(rule)
        elif Path(rule).is_file():
            rule = read_id_pairs(rule, options.encoding)
    own |= {"genes": _gene_files(options.genes), "match_ids": rule}
    own |= {"phenotypes": options.phenotypes or None}
    return gx.read_data(**taken_by(gx.read_data, options, **own))


def check_output(options: Namespace, rehearse: Callable[[str], None] = check_writable) -> None:
    """Refuse now an output that could not be written, or that would replace an input."""
    if options.output is None:
        return
    target, given = writable_path(options.output, "output"), vars(options)
    others = [given.get("posterior"), given.get("checkpoint"), *given.get("phenotypes", ())]
    others += [given.get("marker_map"), given.get("match_ids"), given.get("sample_file")]
    if "genes" in given:
        others += [file for path in _gene_files(options.genes) for file in files_read(path)]
    if any(path and _is_same(Path(path).expanduser(), target) for path in others):
        raise ValueError(
            f"`output` {options.output} is a file that this command reads. Name another."
        )
    if target.exists() and not options.overwrite:
        raise FileExistsError(
            f"{options.output} exists. Name another `output`, or give `overwrite`."
        )
    rehearse(options.output)


def stored_posterior(path: str) -> xr.Dataset:
    """Load a file that holds one posterior."""
    if isinstance(post := gx.load(path), TraitFolder):
        raise ValueError(
            f"{path} holds many traits. Name one of its .nc files, or use gxe-xr hotspots."
        )
    if not isinstance(post, xr.Dataset):
        raise ValueError(f"{path} holds several results, {few(post)}. Save one of them on its own.")
    if "beta" not in post:
        raise ValueError(f"{path} does not hold a posterior. Make one with gxe-xr fit.")
    return post


def scheduler_at(name: str | None) -> AbstractContextManager[Any]:
    """Connect to a scheduler's address, or pass a local one's name on."""
    if name is None or ":" not in name:
        return nullcontext(name)
    from distributed import Client

    try:
        return Client(name, timeout=10)
    except (OSError, ValueError) as error:
        raise OSError(f"No dask scheduler answers at `scheduler` {name}. Is it running?") from error


def training_data(options: Namespace, **own: Any) -> xr.Dataset:
    """Check the model's options, and then read its data."""
    options.priors = gx.Priors(hierarchy=options.prior != "paper") if options.prior else None
    given = {k: v for k, v in taken_by(Settings.checked, options).items() if v is not None}
    Settings.checked(**given)  # before any slow reading
    if not all("=" in pair for pair in options.reference):
        raise ValueError("`reference` takes COLUMN=LEVEL, such as sex=M.")
    reference = dict(pair.split("=", 1) for pair in options.reference)
    data = read_files(options, reference=reference, **own)
    return gx.filter_snps(data) if options.filter_snps else data
