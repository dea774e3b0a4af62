"""A term that the library lacks: an effect that rises and falls with the month. The tests add this file."""

import numpy as np

from gxe_xr.model.terms import Term


def choose(cohort, request):
    if "month" not in cohort.factors:
        return []
    mean = float(cohort.data.E.sel(env="month").mean())
    return [Term("season", ["sin(month)", "cos(month)"], "wave", ["month"], {"mean": mean})]


def values(term, centred):
    angle = 2 * np.pi * (centred + term.parameters["mean"]) / 12
    return np.hstack([np.sin(angle), np.cos(angle)])
