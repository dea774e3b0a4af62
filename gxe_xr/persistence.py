"""Saving and loading posteriors and data as NetCDF. docs/storage.md describes the format."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import xarray as xr

from .storage import datasets
from .storage.trait_folder import TraitFolder
from .system.files import PathLike, refuse_to_replace, remember

KIND = "a saved result of the same kind"


def save(post: xr.Dataset | Mapping[Any, xr.Dataset], path: PathLike) -> None:
    """Write a compressed NetCDF file. If this fails or is killed, an older file stays whole.

    Parameters
    ----------
    post
        A posterior, data, a study's result, or a mapping of them as from `sample_many`.
    path
        The file. One that `save` wrote is replaced, but no result replaces stored data, or any other file.
    """
    refuse_to_replace(path, lambda old: datasets.is_alike(post, old), KIND)
    datasets.write(post, path)
    remember(path, KIND)


def load(path: PathLike) -> Any:
    """Read what `save` wrote, and close the file.

    Parameters
    ----------
    path
        The file, or a folder that `sample_traits` wrote.

    Returns
    -------
    xarray.Dataset, dict or TraitFolder
        What `save` was given, identical in values, labels and attributes. A posterior of an older
        format comes in today's layout.
    """
    if Path(path).expanduser().is_dir():
        return TraitFolder(path)
    if not Path(path).expanduser().is_file():
        raise FileNotFoundError(f"There is no file {path}.")
    return datasets.read(path)
