"""Saving and loading posteriors and data as NetCDF. docs/storage.md describes the format."""

import ast
import json
import math
import numbers
import threading
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from scipy import sparse

from .posterior.draws import LAZY_BYTES, to_array, to_matrix
from .schema import POSTERIOR
from .system.files import PathLike, replacing
from .version import FORMAT_VERSION

HEADER = "gxe_xr"
BETA_DIMS = POSTERIOR["beta"].dims
# The NetCDF library is not thread-safe, and xarray's own locks do not cover all of it.
_LOCK = threading.Lock()


def _literal(value: Any, what: str) -> str:
    """Return text from which `ast.literal_eval` rebuilds the value."""
    value = value.item() if isinstance(value, np.generic) else value
    try:
        if ast.literal_eval(text := repr(value)) == value:
            return text
    except (ValueError, SyntaxError):
        pass
    raise ValueError(
        f"{what} is a {type(value).__name__} that cannot be saved. Convert it to text."
    )


def _survives(name: Any, value: Any) -> bool:
    """Tell whether NetCDF and xarray hand an attribute back as it is."""
    decoded = ("coordinates", "missing_value", "scale_factor", "add_offset", "dtype", HEADER)
    if not (isinstance(name, str) and name.isidentifier()) or name in decoded or name[0] == "_":
        return False
    if isinstance(value, str):
        return "\0" not in value and not (name == "units" and " since " in value)
    if isinstance(value, np.ndarray):
        return value.ndim == 1 and value.size > 1 and value.dtype.kind in "iuf"
    if isinstance(value, numbers.Integral):
        return not isinstance(value, bool) and abs(int(value)) < 2**63
    return isinstance(value, float | np.floating)


def _encode_attrs(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    plain = {name: value for name, value in attrs.items() if _survives(name, value)}
    literals = [
        [_literal(name, "An attribute's name"), _literal(value, f"The attribute {name!r}")]
        for name, value in attrs.items()
        if name not in plain
    ]
    return plain | ({f"{HEADER}_attrs": json.dumps(literals)} if literals else {})


def _decode_attrs(attrs: Mapping[Any, Any]) -> dict[Any, Any]:
    plain = {k: v.item() if isinstance(v, np.generic) else v for k, v in attrs.items()}
    literals = json.loads(plain.pop(f"{HEADER}_attrs", "[]"))
    return plain | {ast.literal_eval(name): ast.literal_eval(value) for name, value in literals}


def _gather_beta(dataset: xr.Dataset) -> xr.Dataset:
    """Replace a large, mostly zero beta by its nonzero entries: CF's compression by gathering."""
    beta = dataset.get("beta")
    if beta is None or beta.dims != BETA_DIMS or beta.nbytes <= LAZY_BYTES or beta.dtype != float:
        return dataset
    if beta.chunks is None and 3 * np.count_nonzero(beta.values) >= beta.size:
        return dataset
    matrix = to_matrix(beta.data).tocsr().tocoo()
    entry = matrix.row.astype(np.int64) * matrix.shape[1] + matrix.col
    return dataset.assign(
        beta=xr.Variable("beta_entry", matrix.data, beta.attrs),
        beta_entry=xr.Variable("beta_entry", entry, {"compress": " ".join(BETA_DIMS)}),
    )


def _scatter_beta(dataset: xr.Dataset) -> xr.Dataset:
    if "beta_entry" not in dataset.dims:
        return dataset
    shape = tuple(dataset.sizes[dim] for dim in BETA_DIMS)
    rows, cells = math.prod(shape[:2]), math.prod(shape[2:])
    entries = (dataset.beta.values, np.divmod(dataset.beta_entry.values, cells))
    beta = to_array(sparse.csc_array(entries, shape=(rows, cells)), shape)
    restored = dataset.assign(beta=xr.Variable(BETA_DIMS, beta, dataset.beta.attrs))
    return restored.drop_vars("beta_entry")


def _encode(dataset: Any, what: str) -> xr.Dataset:
    if not isinstance(dataset, xr.Dataset):
        raise TypeError(
            f"{what} must be a Dataset, or a mapping of them, not a {type(dataset).__name__}."
        )
    encoded = _gather_beta(dataset).drop_encoding().compute(scheduler="synchronous").copy()
    encoded.attrs = _encode_attrs(dataset.attrs)
    for name, variable in encoded.variables.items():
        if name in encoded.coords and len(str(name).split()) > 1:
            raise ValueError(f"NetCDF cannot hold the coordinate name {name!r}. Remove its spaces.")
        if variable.dtype.kind == "O" and not all(isinstance(v, str) for v in variable.values.flat):
            raise ValueError(
                f"{name!r} mixes text with missing values or other types, which NetCDF cannot hold. "
                "Make it all text."
            )
        variable.attrs = _encode_attrs(variable.attrs)
        if variable.dtype.kind in "biuf" and variable.ndim and variable.size:
            variable.encoding = {"zlib": True, "complevel": 1, "shuffle": True, "fletcher32": True}
    # An empty array of objects would come back as floats.
    empty = {
        k: (v.dims, v.values.astype(str), v.attrs)
        for k, v in encoded.coords.items()
        if v.size == 0 and v.dtype.kind == "O"
    }
    return encoded.assign_coords(empty)


def _decode(stored: xr.Dataset) -> xr.Dataset:
    dataset = stored.load().drop_encoding()
    dataset.attrs = _decode_attrs(dataset.attrs)
    for variable in dataset.variables.values():
        variable.attrs = _decode_attrs(variable.attrs)
    return _scatter_beta(dataset)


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
        header["names"] = [_literal(name, "A name in the mapping") for name in post]
        root = xr.Dataset()
        groups = [_encode(item, f"`post[{name!r}]`") for name, item in post.items()]
    else:
        root, groups = _encode(post, "`post`"), []
        header["own_format_version"] = repr(root.attrs.get("format_version"))
    root.attrs |= {"format_version": FORMAT_VERSION, HEADER: json.dumps(header)}
    with replacing(path) as partial, _LOCK:
        root.to_netcdf(partial, engine="netcdf4")
        for i, group in enumerate(groups):
            group.to_netcdf(partial, mode="a", group=f"item{i}", engine="netcdf4")


def _header(attrs: dict[Any, Any], path: PathLike) -> dict[str, Any]:
    if not {HEADER, "gxe_xr_version"} & set(attrs) or "format_version" not in attrs:
        raise ValueError(f"{path} was not written by gxe_xr. Open it with xarray.open_dataset.")
    if (found := attrs["format_version"]) != FORMAT_VERSION:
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
        What `save` was given, identical in values, labels and attributes.
    """
    file = Path(path).expanduser()
    if not file.is_file():
        raise FileNotFoundError(f"There is no file {path}.")
    with _LOCK:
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
        except (OSError, RuntimeError, KeyError, AttributeError, UnicodeError) as error:
            raise ValueError(
                f"{path} is truncated or damaged, or is not a NetCDF file ({error}). Copy it again. "
                "On a network disk, try HDF5_USE_FILE_LOCKING=FALSE."
            ) from error
    if header.get("own_format_version") == "None":
        del dataset.attrs["format_version"]
    return dataset
