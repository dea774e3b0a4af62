"""Saving and loading posteriors and data as NetCDF. docs/storage.md describes the format."""

import ast
import gc
import json
import threading
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .data.packed import Calls
from .posterior.records import Record, Records
from .storage import format1, packed_genes, sparse_beta
from .storage.attributes import HEADER, decode_attrs, encode_attrs, literal
from .storage.sparse_beta import PartsDisagreeError
from .system.collector import collector_paused
from .system.files import PathLike
from .system.lazy import computed
from .system.netcdf import reading_netcdf, writing_netcdf
from .version import FORMAT_VERSION

# The NetCDF library is not thread-safe, and xarray's own locks do not cover all of it.
_LOCK = threading.Lock()


@contextmanager
def _alone_in_netcdf() -> Iterator[None]:
    """Also pause the collector: in another thread, it could close a file that an error left open."""
    with _LOCK, collector_paused():
        try:
            yield
        except Exception as error:
            # A handle that failed to close must go now, before NetCDF gives its number to another file.
            cause: BaseException | None = error
            while cause is not None:
                traceback.clear_frames(cause.__traceback__)
                cause = cause.__context__
            gc.collect()
            raise


def _as_stored(name: str, values: Any) -> Any:
    if values.dtype != object:
        return values
    kind: Any = bytes if name == "chain_record" else str
    return np.array([kind() if pd.isna(v) else kind(v) for v in values.flat]).reshape(values.shape)


def _as_loaded(name: str, values: Any) -> Any:
    if name != "chain_record" and all(values.flat):
        return values
    kind = Record if name == "chain_record" else str
    made = {text: kind(text) if text else np.nan for text in set(values.flat)}
    return np.array([made[text] for text in values.flat], object).reshape(values.shape)


def _own_text(dataset: xr.Dataset, convert: Callable[[str, Any], Any]) -> xr.Dataset:
    """Convert the library's coordinates of text, in which an outer join leaves NaN."""
    for name in ("chain_record", "fitted_gene", "fitted_effect"):
        if (old := dataset.variables.get(name)) is not None:
            kind = Records if name == "chain_record" else xr.Variable
            dataset[name] = kind(old.dims, convert(name, old.values), old.attrs)
    return dataset


def _encode(dataset: Any, what: str) -> tuple[xr.Dataset, Calls | None]:
    if not isinstance(dataset, xr.Dataset):
        raise TypeError(
            f"{what} must be a Dataset, or a mapping of them, not a {type(dataset).__name__}."
        )
    dataset, calls = packed_genes.gathered(dataset)
    encoded = computed(sparse_beta.gathered(dataset).drop_encoding())[0].copy()
    encoded = _own_text(encoded, _as_stored)
    encoded.attrs = encode_attrs(dataset.attrs)
    for name, variable in encoded.variables.items():
        if name in encoded.coords and len(str(name).split()) > 1:
            raise ValueError(f"NetCDF cannot hold the coordinate name {name!r}. Remove its spaces.")
        if variable.dtype.kind == "O" and not all(isinstance(v, str) for v in variable.values.flat):
            raise ValueError(
                f"{name!r} mixes text with missing values or other types, which NetCDF cannot hold. "
                "Make it all text."
            )
        variable.attrs = encode_attrs(variable.attrs)
        if variable.dtype.kind in "biufS" and variable.ndim and variable.size:
            variable.encoding = {"zlib": True, "complevel": 1, "shuffle": True, "fletcher32": True}
    # An empty array of objects would come back as floats.
    empty = {
        k: (v.dims, v.values.astype(str), v.attrs)
        for k, v in encoded.coords.items()
        if v.size == 0 and v.dtype.kind == "O"
    }
    return encoded.assign_coords(empty), calls


def _decode(stored: xr.Dataset) -> xr.Dataset:
    dataset = _own_text(packed_genes.scattered(stored).drop_encoding(), _as_loaded)
    dataset.attrs = decode_attrs(dataset.attrs)
    for variable in dataset.variables.values():
        variable.attrs = decode_attrs(variable.attrs)
    return format1.with_state_moved(format1.with_beta_scattered(sparse_beta.scattered(dataset)))


def save(post: xr.Dataset | Mapping[Any, xr.Dataset], path: PathLike) -> None:
    """Write a compressed NetCDF file. If this fails or is killed, an older file stays whole.

    Parameters
    ----------
    post
        A posterior, data, a study's result, or a mapping of them as from `sample_many`.
    path
        The file, which is replaced if it exists.
    """
    header: dict[str, Any] = {}
    if isinstance(post, Mapping) and not isinstance(post, xr.Dataset):
        header["names"] = [literal(name, "A name in the mapping") for name in post]
        root, calls = xr.Dataset(), None
        groups = [_encode(item, f"`post[{name!r}]`") for name, item in post.items()]
    else:
        (root, calls), groups = _encode(post, "`post`"), []
        header["own_format_version"] = repr(root.attrs.get("format_version"))
    root.attrs |= {"format_version": FORMAT_VERSION, HEADER: json.dumps(header)}
    with writing_netcdf(path) as partial, _alone_in_netcdf():
        root.to_netcdf(partial, engine="netcdf4")
        if calls is not None:
            packed_genes.write_codes(partial, None, calls)
        for i, (group, calls) in enumerate(groups):
            group.to_netcdf(partial, mode="a", group=f"item{i}", engine="netcdf4")
            if calls is not None:
                packed_genes.write_codes(partial, f"item{i}", calls)


def _header(attrs: dict[Any, Any], path: PathLike) -> dict[str, Any]:
    if not {HEADER, "gxe_xr_version"} & set(attrs) or "format_version" not in attrs:
        raise ValueError(f"{path} was not written by gxe_xr. Open it with xarray.open_dataset.")
    if (found := attrs["format_version"]) not in range(1, FORMAT_VERSION + 1):
        raise ValueError(
            f"{path} has format version {found}, which is newer than, or unknown to, this gxe_xr "
            f"(format version {FORMAT_VERSION}). Upgrade gxe_xr."
        )
    return dict(json.loads(attrs.pop(HEADER, "{}")))


def load(path: PathLike) -> Any:
    """Read what `save` wrote, and close the file.

    Parameters
    ----------
    path
        The file.

    Returns
    -------
    xarray.Dataset or dict
        What `save` was given, identical in values, labels and attributes. A posterior of an older
        format comes in today's layout.
    """
    file = Path(path).expanduser()
    if not file.is_file():
        raise FileNotFoundError(f"There is no file {path}.")
    with reading_netcdf(file) as file, _alone_in_netcdf():
        try:
            groups = xr.open_groups(file, engine="netcdf4", decode_timedelta=False)
            try:
                header = _header(groups["/"].attrs, path)
                if "names" in header:
                    names = enumerate(header["names"])
                    return {
                        ast.literal_eval(name): _decode(groups[f"/item{i}"]) for i, name in names
                    }
                dataset = _decode(groups["/"])
            finally:
                for group in groups.values():
                    group.close()
        except PermissionError:
            raise
        except PartsDisagreeError as error:
            raise ValueError(
                f"The parts of {path} no longer agree: {error}. It was changed outside gxe_xr. Go "
                "back to the file that `save` wrote, and change it between `load` and `save`."
            ) from error
        except (OSError, RuntimeError, KeyError, AttributeError, UnicodeError) as error:
            raise ValueError(
                f"{path} is truncated or damaged, or is not a NetCDF file ({error}). Copy it again. "
                "On a network disk, try HDF5_USE_FILE_LOCKING=FALSE."
            ) from error
    if header.get("own_format_version") == "None":
        del dataset.attrs["format_version"]
    return dataset
