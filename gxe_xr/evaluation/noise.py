"""The law of an outcome around its fitted value, draw by draw."""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from ..arrays import Floats
from ..model import Model
from .predictors import Predictors

NODES = 41  # for integrating over the effect of a group that the fit has not seen


class Noise(NamedTuple):
    """Errors over (draw, sample): `scale` times a variate of `law`, plus a normal one of sd `unseen`."""

    law: Any
    scale: Floats
    unseen: Floats

    @classmethod
    def of(cls, predictors: Predictors, rows: Any, part: slice) -> "Noise":
        """Take some draws, numbered through all chains, and some samples."""
        from scipy import stats

        post = predictors.post
        model = Model.of(post)
        if absent := [name for name in model.errors.monitored if name not in post]:
            raise ValueError(f"`post` has no variable {absent[0]}, which describes its errors.")
        draws = {name: predictors.draws(name)[rows] for name in model.errors.monitored}
        law = model.errors.law(stats, draws, model.quantile)
        return cls(law, predictors.scale(rows, part), predictors.unseen_sd(rows, part))

    def log(self, what: str, errors: Floats) -> Floats:
        """Return the log of the errors' "pdf", "cdf" or "sf"."""
        from scipy import stats

        def log_of(law: Any, values: Floats, scale: Floats) -> Floats:
            return getattr(law, f"log{what}")(values / scale) - np.log(scale) * (what == "pdf")

        if not self.unseen.any():
            return log_of(self.law, errors, self.scale)
        # Nodes of the narrower of the two laws are dense enough for the wider one.
        wide = self.unseen > self.scale * (self.law.ppf(0.84) - self.law.ppf(0.16))
        total, unseen = np.full(errors.shape, -np.inf), np.where(wide, self.unseen, 1.0)
        for node, weight in zip(*np.polynomial.hermite_e.hermegauss(NODES), strict=True):
            each = log_of(self.law, errors - node * self.unseen, self.scale)
            if wide.any():
                own = (self.law.isf if node > 0 else self.law.ppf)(stats.norm.sf(abs(node)))
                each = np.where(wide, log_of(stats.norm, errors - self.scale * own, unseen), each)
            total = np.logaddexp(total, np.log(weight / np.sqrt(2 * np.pi)) + each)
        return total

    def shifted(self, fitted: Floats) -> Floats:
        """Give each draw its own quantile of the unseen groups' effects, spread evenly."""
        order = np.random.default_rng(0).permutation(len(fitted))
        return fitted + self.unseen * ndtri((order + 0.5) / len(fitted))[:, None]

    def mixture_quantile(self, fitted: Floats, level: float) -> Floats:
        """Return each sample's quantile of fitted + error, mixed over draws."""
        from scipy.optimize.elementwise import find_root

        fitted, scale = np.broadcast_arrays(self.shifted(fitted), self.scale)
        each = fitted + scale * self.law.ppf(level)

        def excess(at: Floats, i: Any) -> Floats:
            below = self.law.cdf((at - fitted[:, i]) / scale[:, i]).mean(axis=0)
            # This is nearly straight, so the search takes few steps.
            return ndtri(below.clip(1e-300, 1 - 1e-16)) - ndtri(level)

        ends, samples = (each.min(axis=0), each.max(axis=0)), np.arange(fitted.shape[1])
        found = find_root(excess, ends, args=(samples,), tolerances={"fatol": 1e-5})
        return np.where(found.success, found.x, each.mean(axis=0))  # it fails where all draws agree
