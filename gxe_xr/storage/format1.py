"""Reading format 1, which kept state in attributes and a large `beta` by CF gathering."""

import json
import math

import numpy as np
import xarray as xr
from scipy import sparse

from ..posterior.carriers import Record
from ..posterior.draws import to_array
from ..posterior.records import describe_model, describe_run, with_records
from ..schema import POSTERIOR
from ..system.encoding import from_text, unpack
from .sparse_beta import PartsDisagreeError

BETA_DIMS = POSTERIOR["beta"].dims
MOVED = ("chain_states", "data_fingerprint", "refitted_cells", "linkage", "fragile_interactions")
NEEDED = {"data_fingerprint", "method", "seed", "priors", "settings", "samples"}
MOST_RECORDED_GENES = 2000


def _unrecorded_leaders(dataset: xr.Dataset, inclusion: np.ndarray) -> tuple[bool, bool]:
    """Tell whether the linkage lacks an often included gene, and whether its own genes are all there."""
    recorded = unpack(from_text(dataset.attrs["linkage"]))["genes"]
    genes = np.atleast_1d(dataset.gene.values).astype(str)
    lacking = len(recorded) < MOST_RECORDED_GENES and not np.isin(genes[inclusion], recorded).all()
    return lacking, bool(np.isin(recorded, genes).all())


def _left_behind(dataset: xr.Dataset, matrix: sparse.csc_array) -> bool:
    """Tell whether the last draw is where the sampler left it, though its genes' labels have moved."""
    state = json.loads(dataset.attrs.get("chain_states", "{}")).get(str(dataset.chain.values[-1]))
    cells = np.sort(matrix[[-1]].tocoo().col)
    if not state or not np.array_equal(unpack(from_text(state))["cells"], cells):
        return False
    recorded, genes = (
        unpack(from_text(dataset.attrs["linkage"]))["genes"],
        dataset.gene.values.astype(str),
    )
    now, held = genes[np.isin(genes, recorded)], genes[cells // dataset.sizes["effect"]]
    return len(now) == len(recorded) and bool(np.isin(now[now != recorded], held).any())


def with_beta_scattered(dataset: xr.Dataset) -> xr.Dataset:
    """Undo the gathering."""
    if "beta_entry" not in dataset.dims:
        return dataset
    shape = tuple(dataset.sizes.get(dim, 0) for dim in BETA_DIMS)
    rows, cells, entry = math.prod(shape[:2]), math.prod(shape[2:]), dataset.beta_entry.values
    if dataset.beta.dims != ("beta_entry",) or entry.max(initial=0) >= rows * cells:
        raise PartsDisagreeError("`beta` has entries outside its chains, draws, genes and effects")
    matrix = sparse.csc_array((dataset.beta.values, np.divmod(entry, cells)), shape=(rows, cells))
    if "linkage" in dataset.attrs and np.isfinite(matrix.data).all():
        often = (np.diff(matrix.indptr) > rows / 2).reshape(shape[2:]).any(axis=1)
        if all(_unrecorded_leaders(dataset, often)) or _left_behind(dataset, matrix):
            raise PartsDisagreeError("the genes were reordered, and `beta` was not")
    beta = xr.Variable(BETA_DIMS, to_array(matrix, shape), dataset.beta.attrs)
    return dataset.assign(beta=beta).drop_vars("beta_entry")


def _linkage(post: xr.Dataset) -> str:
    """Return the linkage, unless the genes have been renamed since, which format 1 cannot follow."""
    if "linkage" not in post.attrs or "gene" not in post.dims:
        return str(post.attrs.get("linkage", ""))
    if not _unrecorded_leaders(post, np.zeros(post.sizes["gene"], bool))[1]:
        held = (post.beta.notnull() & (post.beta != 0)).mean(
            set(post.beta.dims) - {"gene", "effect"}
        )
        often = (held.max("effect") if "effect" in held.dims else held) > 0.05
        if _unrecorded_leaders(post, often.values)[0]:
            return ""
    return str(post.attrs["linkage"])


def with_state_moved(post: xr.Dataset) -> xr.Dataset:
    """Move a format 1 posterior's state from its attributes to its chains. Others pass unchanged."""
    attrs = post.attrs
    if not set(attrs) >= NEEDED or "chain" not in post.coords or "beta" not in post:
        return post
    model = describe_model(
        attrs,
        json.loads(attrs["data_fingerprint"]),
        json.loads(attrs.get("refitted_cells", "null")),
    )
    fragile = json.loads(attrs.get("fragile_interactions", "[]"))
    findings = {"fragile": [{k: f[k] for k in ("gene", "effect", "samples")} for f in fragile]}
    states, settings = json.loads(attrs.get("chain_states", "{}")), json.loads(attrs["settings"])
    linkage = _linkage(post)
    records = [
        Record(
            model=model,
            run=describe_run(attrs["seed"], chain, settings["warmup"], settings["thin"]),
            findings=findings,
            linkage=linkage,
            state=states.get(str(chain), ""),
        )
        for chain in np.atleast_1d(post.chain.values).tolist()
    ]
    moved = with_records(post, records)
    moved.attrs = {name: value for name, value in moved.attrs.items() if name not in MOVED}
    return moved
