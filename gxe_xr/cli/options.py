"""From a command's options to the library's arguments, data and results."""

import glob
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import Any

import xarray as xr

import gxe_xr as gx

from ..data.identity import RULE_NAMES
from ..errors import few
from ..execution.schedulers import running_blocks
from ..model import Request, Settings, checked_call
from ..readers.formats import files_read
from ..readers.identifiers import read_id_pairs
from ..storage.trait_folder import TraitFolder
from ..system.files import check_writable, writable_path
from .keywords import keywords


def taken_by(function: Callable[..., Any], options: Namespace, **own: Any) -> dict[str, Any]:
    """Return the options that have the names of a function's arguments, with `own` in place of some."""
    names = keywords(function)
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


def new_file(options: Namespace, name: str) -> Path:
    """Return the file that an option names, if it is new or may be replaced."""
    given = getattr(options, name)
    if (path := writable_path(given, name)).exists() and not options.overwrite:
        raise FileExistsError(f"{given} exists. Name another `{name}`, or give `overwrite`.")
    return path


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
    new_file(options, "output")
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


def _scheduler_at(name: str | None) -> AbstractContextManager[Any]:
    """Connect to a scheduler's address, or pass a local one's name on."""
    if name is None or ":" not in name:
        return nullcontext(name)
    from distributed import Client

    try:
        return Client(name, timeout=10)
    except (OSError, ValueError) as error:
        raise OSError(f"No dask scheduler answers at `scheduler` {name}. Is it running?") from error


@contextmanager
def working(options: Namespace) -> Iterator[dict[str, Any]]:
    """Work on the scheduler that the options name, and yield the keywords that make a fit do so too."""
    shown = not options.quiet
    with _scheduler_at(options.scheduler) as scheduler, running_blocks(scheduler, shown):
        yield {"scheduler": scheduler, "progress": shown}


def training_data(options: Namespace) -> xr.Dataset:
    """Check the model's options, and then read its data."""
    options.priors = options.priors and gx.Priors(hierarchy=options.priors != "paper")
    given = taken_by(Request.checked, options) | taken_by(Settings, options)
    checked_call(**{k: v for k, v in given.items() if v is not None})  # before any slow reading
    pairs = options.reference or ()
    if not all("=" in pair for pair in pairs):
        raise ValueError("`reference` takes COLUMN=LEVEL, such as sex=M.")
    own = {"outcome": options.stack} if getattr(options, "stack", None) else {}
    data = read_files(options, reference=dict(pair.split("=", 1) for pair in pairs), **own)
    return gx.filter_snps(data) if options.filter_snps else data
