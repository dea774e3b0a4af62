"""The law of an outcome around its fitted value, draw by draw."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..model import Settings
from .predictors import Predictors

Floats = NDArray[np.float64]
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
        settings = Settings.from_attrs(post.attrs)
        if absent := [name for name in settings.errors.monitored if name not in post]:
            raise ValueError(f"`post` has no variable {absent[0]}, which describes its errors.")
        draws = {name: predictors.draws(name)[rows] for name in settings.errors.monitored}
        law = settings.errors.law(stats, draws, settings.quantile)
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
        from scipy.special import ndtri

        order = np.random.default_rng(0).permutation(len(fitted))
        return fitted + self.unseen * ndtri((order + 0.5) / len(fitted))[:, None]

    def mixture_quantile(self, fitted: Floats, level: float) -> Floats:
        """Return each sample's quantile of fitted + error, mixed over draws, by guarded Newton steps."""
        fitted = self.shifted(fitted)
        each = fitted + self.scale * self.law.ppf(level)
        low, high, at = each.min(axis=0), each.max(axis=0), each.mean(axis=0)
        for _ in range(60):
            standard = (at - fitted) / self.scale
            excess = self.law.cdf(standard).mean(axis=0) - level
            if not (moving := np.abs(excess) > 1e-9).any():
                break
            low, high = np.where(excess < 0, at, low), np.where(excess < 0, high, at)
            newton = at - excess / ((self.law.pdf(standard) / self.scale).mean(axis=0) + 1e-300)
            inside = (low < newton) & (newton < high)
            at = np.where(moving, np.where(inside, newton, (low + high) / 2), at)
        return at
