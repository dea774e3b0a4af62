"""New data, matched to a posterior, and the fitted values of its draws."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy import sparse

from ..arrays import Floats
from ..data.genotypes.alleles import flipped_genes
from ..data.genotypes.matrix import computed_but_genes, observed_genes
from ..data.indices import recoded, trial_name, trial_of
from ..data.requirements import check_finite
from ..data.weights import weights_of
from ..errors import few
from ..execution.blocks import each_block
from ..model import Model
from ..model.adjustments import EVERY
from ..model.adjustments.calls import stored_fills
from ..model.adjustments.dominance import dominance_in
from ..model.adjustments.identity import SUMS, with_strangers_apart
from ..model.cohort import NewSamples
from ..posterior.checking import HINT, as_posterior, require_unique, terms_of
from ..posterior.records import findings, fitted_labels
from ..posterior.slices import cut_dims, require_whole
from ..schema import ADJUSTMENT_PARAMETERS, as_data, conformed
from ..system.memory import batches
from .new_coding import gene_columns


class Predictors(NamedTuple):
    """New data, matched to a posterior and centred on its training means."""

    post: xr.Dataset
    data: xr.Dataset
    new: NewSamples
    fixed: Floats  # (sample, 1 + env + covariate)

    @classmethod
    def matched(cls, post: xr.Dataset, data: xr.Dataset) -> "Predictors":
        """Match genes and columns by label, and categories by name."""
        post, data = as_posterior(post), computed_but_genes(as_data(data))
        require_unique(post, "gene", "effect", "env", "covariate")
        if not (terms := terms_of(post)).is_whole:
            raise ValueError(
                "`post` lacks some effects or E columns, or has only one of the two renamed. Use it "
                "before selecting effects."
            )
        require_whole(post, "a fitted value", but=["gene"])
        columns = gene_columns(post, data)
        for name in "GEW":
            check_finite(data, name)
        needed = ["gene_mean", "env_mean", *["leaning"] * bool(trial_name(post))]
        needed += ["fill_gene"] * bool(Model.of(post).filled)
        if lost := [name for name in findings(post, "variables") + needed if name not in post]:
            raise ValueError(f"`post` has lost {few(lost)}, which its predictions need.")
        single = {name for name, coord in post.coords.items() if not coord.dims}
        if cut := {
            k: v for k, v in ADJUSTMENT_PARAMETERS.items() if k in post and single & {*v.dims}
        }:
            post = conformed(post, "post", cut, HINT)  # selecting one label drops its dimension
        in_new_trial = np.zeros(data.sizes["sample"], bool)
        if trial_name(post):
            in_new_trial = trial_of(data, post)[0] < 0
        env, covariates = (
            recoded(data, post, dim) - post[f"{dim}_mean"].values for dim in ("env", "covariate")
        )
        flipped, mean = flipped_genes(post, data, columns), post.gene_mean.values

        fills = stored_fills(post, fitted_labels(post, "gene") if "fill" in post.dims else ())

        def called(which: Any, rows: Any) -> Floats:
            g = observed_genes(data, columns[which], rows)
            return (
                np.where(flipped[which], 2 - g, g) - mean[which]
                if flipped.any()
                else g - mean[which]
            )

        def stored_genes(which: Any, rows: Any) -> Floats:
            return np.nan_to_num(called(which, rows))

        def genes(which: Any, part: slice) -> Floats:
            g = called(which, part)
            for a in np.flatnonzero(np.isin(which, list(fills))) if fills else ():
                if (gaps := np.isnan(g[:, a])).any():
                    rows = np.arange(len(env))[part][gaps]
                    g[gaps, a] = fills[which[a]].values(partial(stored_genes, rows=rows), env[rows])
            g[np.isnan(g)] = 0
            return g

        def unknown(which: Any, part: slice) -> Floats:
            left = [fills[j].variance if j in fills else np.nan for j in np.asarray(which).tolist()]
            return np.where(np.isnan(called(which, part)), left, 0.0)

        fixed = np.column_stack([np.ones(data.sizes["sample"]), env, covariates])
        new = NewSamples(data, env, covariates, genes, stored_genes, unknown, terms, in_new_trial)
        if post.sizes.get("gene_sum") == SUMS and not cut_dims(post):
            new = with_strangers_apart(post, new, fitted_labels(post, "gene"))
        return cls(post, data, new, fixed)

    def draws(self, name: str) -> Floats:
        """Return a variable as (draw of any chain, everything else)."""
        values = self.post[name].values
        return values.reshape(values.shape[0] * values.shape[1], -1 if values.size else 0)

    def _columns(self, kind: str) -> dict[str, Callable[..., Any]]:
        """Return one kind of function of the posterior's adjustments, by their variables."""
        present = [
            part for each in EVERY.values() for part in each.parts if part.variable in self.post
        ]
        return {each.variable: getattr(each, kind) for each in present if getattr(each, kind)}

    def coefficients(self) -> dict[str, Floats]:
        """Return the draws of the fixed and the background effects. The intercept is at the mean of W."""
        centre = (
            self.draws("intercept") + self.draws("alpha") @ self.post.covariate_mean.values[:, None]
        )
        fixed = np.hstack([centre, self.draws("theta"), self.draws("alpha")])
        names = [*self._columns("columns"), *{"amplification"} & set(self.post)]
        return {"fixed": fixed} | {name: self.draws(name) for name in names}

    def coded(self, genes: Any, part: slice, *, is_squared: bool) -> Floats:
        """Return some genes, or their dominance, as (gene, sample)."""
        values = (
            dominance_in(self.post, self.new, genes, part)
            if is_squared
            else self.new.genes(genes, part)
        )
        return np.ascontiguousarray(values.T)

    def fitted(self, others: dict[str, Floats], beta: Any) -> Iterator[tuple[slice, Floats]]:
        """Yield batches of (draw, sample), for rows of `coefficients` and of sparse beta."""
        n_effects, is_squared = self.post.sizes["effect"], self.new.terms.is_squared.tolist()
        gene, effect = np.divmod(np.flatnonzero(np.diff(beta.indptr)), n_effects)
        genes = {k: np.unique(gene[np.take(is_squared, effect) == k]) for k in set(is_squared)}
        by_effect = [beta[:, genes[k] * n_effects + e].tocsr() for e, k in enumerate(is_squared)]
        widest = max(
            *map(len, genes.values()),
            *(size for values in others.values() for size in values.shape),
        )

        def batch(part: slice) -> tuple[slice, Floats]:
            coded = {k: self.coded(own, part, is_squared=k) for k, own in genes.items()}
            total = others["fixed"] @ self.fixed[part].T
            for name, columns in self._columns("columns").items():
                if name in others:
                    total += others[name] @ columns(self.post, self.new, part).T
            basis = self.new.terms.basis(self.new.env[part])
            for e, (matrix, multiplier) in enumerate(zip(by_effect, basis.T, strict=True)):
                if self.new.terms.is_main[e] and "amplification" in others:
                    multiplier = 1 + others["amplification"] @ self.new.env[part].T
                total += (matrix @ coded[is_squared[e]]) * multiplier if matrix.nnz else 0
            return part, total

        parts = list(zip(batches(len(self.fixed), widest)))
        return each_block(batch, parts, "Predicting", local=True)

    def point(self, beta: Floats, centre: Callable[..., Floats] | None) -> Floats:
        """Return the fitted values at one beta and the `centre` of the other coefficients, or without."""
        others = {"fixed": np.zeros((1, self.fixed.shape[1]))}
        if centre:
            others = {k: centre(v, axis=0)[None] for k, v in self.coefficients().items()}
        batched = self.fitted(others, sparse.csc_array(beta[None]))
        return np.concatenate([np.zeros(0), *(values[0] for _, values in batched)])

    def scale(self, rows: Any, part: slice) -> Floats:
        """Return s over (draw, sample), or just 1. A sample with no weight has the fit's mean."""
        total = np.zeros((1, 1))
        if (weights := weights_of(self.data)) is not None:
            if not (usual := Model.of(self.post).mean_weight):
                raise ValueError("`data` has `weights`, but the fit had none to compare them with.")
            total = total + 0.5 * np.log(usual / weights[part])
        for name, columns in self._columns("scale_columns").items():
            total = total + self.draws(name)[rows] @ columns(self.post, self.new, part).T
        return np.exp(total)

    def unseen_sd(self, rows: Any, part: slice) -> Floats:
        """Return the sd of the effects of groups that the fit has not seen, likewise, or just 0."""
        total = np.zeros((1, 1))
        for weights in self._columns("unseen_weights").values():
            total = total + self.draws("background_sd")[rows] ** 2 @ weights(
                self.post, self.new, part
            )
        return np.sqrt(total)
