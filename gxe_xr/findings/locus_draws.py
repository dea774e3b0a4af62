"""A locus's whole effect, draw by draw. Its SNPs share that, so each alone can have a median of zero."""

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy import sparse

from ..arrays import Floats
from ..data.indices import trial_name
from ..model.terms import Terms
from ..posterior.checking import terms_of
from ..posterior.draws import BetaDraws
from ..posterior.records import findings, fitted_labels
from ..posterior.slices import OF_EFFECTS, cut_dims
from .environments import observed_offsets, offsets_at, usual_values
from .linkage import slopes_on_leads

MOST_DRAWS = 2000  # for a table
MOST_SHARED = 0.9  # of what the data say of an average effect, that its interactions may take


def has_every_effect(post: xr.Dataset) -> bool:
    """Tell whether a posterior has all of its terms, and all of E."""
    is_cut = set(cut_dims(post)) & set(OF_EFFECTS)
    needed = {"env_mean", "env_by_trial"} if trial_name(post) else {"env_mean"}
    return needed <= set(post.coords) and terms_of(post).is_whole and not is_cut


def _summed(draws: BetaDraws, terms: Terms, genes: NDArray[np.intp], slopes: Floats) -> Any:
    """Add up the genes' effects. A gene's dominance follows the lead's by the square of its slope."""
    effects = np.arange(draws.shape[3])
    own = draws.matrix[:, (genes[:, None] * len(effects) + effects).ravel()]
    weights = np.where(terms.is_squared, np.minimum(slopes**2, 1)[:, None], slopes[:, None])
    return own @ sparse.csc_array(
        (weights.ravel(), (np.arange(weights.size), np.tile(effects, len(genes))))
    )


def summed(post: xr.Dataset, draws: BetaDraws, regions: list[NDArray[np.intp]]) -> list[Any]:
    """Return each region's sparse (draw, effect): what its SNPs' effects come to, per unit of the first."""
    return list(
        map(partial(_summed, draws, terms_of(post)), regions, slopes_on_leads(post, regions))
    )


def recorded_averages(post: xr.Dataset) -> dict[str, tuple[float, Floats]]:
    """Return `sampling.averages`' slope and curvatures by fitted gene, over the effects that are there."""
    effects = fitted_labels(post, "effect").tolist()
    return {
        each["gene"]: (each["slope"], np.array([each["curvature"].get(e, 0) for e in effects]))
        for each in findings(post, "averages")
    }


def with_average(beta: Floats, main: int, slope: float, curvature: Floats) -> Floats:
    """Give the draws of (draw, effect) that interact and have no main effect one, under a flat prior.

    The interactions give way to it, by as much as their own spread in those draws allows.
    """
    order = np.abs(beta).max(axis=1).argsort()  # so that no order of draws or effects matters
    rows = order[((beta[:, main] == 0) & beta.any(axis=1))[order]]
    if not len(rows):
        return beta
    bare, beta = beta[rows], beta.copy()
    slope -= (bare.mean(axis=0) - beta[order].mean(axis=0)) @ curvature
    spread = bare - bare.mean(axis=0)
    shift = spread @ curvature @ spread / len(bare)
    shift /= max(shift @ curvature / (MOST_SHARED * curvature[main]), 1)
    precision = curvature[main] - shift @ curvature
    drawn = slope / precision + np.random.default_rng(0).normal(size=len(bare)) / np.sqrt(precision)
    beta[rows] -= np.outer(drawn, shift) * (bare != 0)
    beta[rows, main] = drawn
    return beta


def sizes(post: xr.Dataset, draws: BetaDraws, regions: list[NDArray[np.intp]]) -> Iterator[Floats]:
    """Yield each region's dense (draw, effect), with an average effect wherever it interacts."""
    averages, labels, terms = recorded_averages(post), fitted_labels(post, "gene"), terms_of(post)
    for genes, slopes in zip(regions, slopes_on_leads(post, regions), strict=True):
        beta = _summed(draws, terms, genes, slopes).toarray()
        for gene, per_lead in zip(labels[genes], slopes, strict=True):
            if per_lead and gene in averages:
                slope, curvature = averages[gene]
                beta = with_average(beta, terms.main, slope / per_lead, curvature / per_lead**2)
                break
        yield beta


class Reaction(NamedTuple):
    """How a gene's effect varies with E, in some of a posterior's draws."""

    terms: Terms
    amplification: Floats  # (draw, env), or zeros

    @classmethod
    def of(cls, post: xr.Dataset, rows: Any = slice(None)) -> "Reaction":
        """Take these draws, numbered through all chains."""
        if "amplification" not in post:
            return cls(terms_of(post), np.zeros((1, post.sizes["env"])))
        return cls(terms_of(post), post.amplification.values.reshape(-1, post.sizes["env"])[rows])

    def at(self, beta: Floats, offsets: Floats) -> Floats:
        """Return (draw, point) from (draw, effect), and E less its means as (point, env).

        NaN averages over a column. It is the slope in the gene, to which dominance adds nothing on average.
        """
        amplified = beta[:, [self.terms.main]] * (self.amplification @ np.nan_to_num(offsets).T)
        return beta @ (self.terms.basis(offsets) * ~self.terms.is_squared).T + amplified

    def dominance_at(self, beta: Floats, offsets: Floats) -> Floats:
        """Return, likewise, how far a heterozygote lies above the mean of the homozygotes."""
        return beta @ (self.terms.basis(offsets) * self.terms.is_squared).T

    def sign_change(self, beta: Floats, parts: list[Floats]) -> float:
        """Return the share of draws in which the effect has both signs, over `observed_offsets`.

        A factor counts only where the locus interacts with it. Amplification alone scales an effect, and
        would turn one that is nil in some level into both signs.
        """
        own = self._replace(
            amplification=self.amplification
            * ((beta != 0) @ (self.terms.uses.T & ~self.terms.is_squared).T)
        )
        usual = own.at(beta, np.full((1, len(self.terms.env)), np.nan))
        shifts = [own.at(beta, part) - usual for part in parts]
        least, most = (
            usual[:, 0] + sum(end(s, axis=1) for s in shifts) for end in (np.min, np.max)
        )
        return float(np.mean((least < 0) & (most > 0)))


def effect_columns(
    post: xr.Dataset, draws: BetaDraws, regions: list[NDArray[np.intp]]
) -> dict[str, Floats]:
    """Return the columns of `loci` that give the effects' sizes, as posterior medians."""
    if not has_every_effect(post):
        return {}
    values, parts = usual_values(post), observed_offsets(post)
    names = [
        "effect",
        *(f"effect[{factor}={name}]" for factor, own in values.items() for name in own),
    ]
    offsets = [offsets_at(post, factor, list(own.values())) for factor, own in values.items()]
    points = np.vstack([np.full(post.sizes["env"], np.nan), *offsets])
    rows, table = slice(None, None, -(-draws.matrix.shape[0] // MOST_DRAWS)), []
    reaction = Reaction.of(post, rows)
    for beta in (each[rows] for each in sizes(post, draws, regions)):
        medians = np.median(reaction.at(beta, points), axis=0)
        table.append([*medians, reaction.sign_change(beta, parts)])
    return dict(
        zip([*names, "sign_change"], np.reshape(table, (-1, len(names) + 1)).T, strict=True)
    )
