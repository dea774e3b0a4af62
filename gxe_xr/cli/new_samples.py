"""Reading the samples to predict, with the columns that a posterior names."""

import logging
from argparse import Namespace

import numpy as np
import xarray as xr

from ..data.factors import columns_of
from ..data.groups import SUBJECT
from ..data.indices import trial_name
from ..errors import collected_warnings, warn
from ..model.adjustments.groups import CELL
from ..posterior.records import findings
from ..readers.phenotypes import MissingColumnError
from .options import read_files

logger = logging.getLogger("gxe_xr")


def _genes_alone(options: Namespace, post: xr.Dataset) -> xr.Dataset:
    """Read them. A table lies in the way that gives the fit's genes."""
    failures = []
    for genes_in in [options.genes_in] if options.genes_in else ["columns", "rows"]:
        with collected_warnings() as doubts:
            try:
                data = read_files(options, outcome=None, genes_in=genes_in)
            except ValueError as error:
                failures.append(error)
                continue
        if post.indexes["gene"].isin(data.indexes["gene"]).any() or "position" in data.coords:
            for kind, words in doubts:
                warn(words, kind)
            return data
    raise next(iter(failures), ValueError(f"{options.genes} has none of the fit's genes."))


def new_samples(options: Namespace, post: xr.Dataset) -> xr.Dataset:
    """Read them. The files need not have the fit's trials or its groups."""
    if not options.phenotypes:
        return _genes_alone(options, post)
    env, covariates = columns_of(post, "env"), columns_of(post, "covariate")
    grouped = np.unique(post.coords.get("group_name", [])).tolist()
    if " × " in (trial := trial_name(post)) or trial in {c.factor for c in covariates}:
        env = [column for column in env if column.factor != trial]  # the fit has added it
    taken = {"", SUBJECT, *(column.factor for column in env + covariates)}
    groups = [*grouped, *trial.split(" × ")]
    groups = [name for name in groups if name not in taken and not name.startswith(CELL)]
    of_trials = [name for trials in findings(post, "trials") for name in trials["factors"]]
    roles = {
        "env": [column.factor for column in env],
        "covariates": [column.factor for column in covariates],
        "categorical": [column.factor for column in env + covariates if column.level],
        "groups": [*options.groups, *groups],
    }
    repeated_ids = options.repeated_ids or SUBJECT in grouped or bool(of_trials)
    while True:
        named = {role: list(dict.fromkeys(names)) for role, names in roles.items()}
        try:
            return read_files(options, outcome=None, repeated_ids=repeated_ids, **named)
        except MissingColumnError as error:
            if error.column not in {*groups, *of_trials} - {*options.groups, options.id_column}:
                raise
            logger.info("The files have no column %r.", error.column)
            roles = {role: [k for k in names if k != error.column] for role, names in roles.items()}
