"""All that the steps know of a likelihood.

Its file has `loss`, `approximate` and `linearise`, as below, and the step `update`. That draws the
likelihood's own parameters, and then leaves a weighted regression of y - `work.shift`, with
`work.weight`. A sample's error is its residual times `errors.per_scale`. One that can be censored has
`draw_beyond` too.
"""

import math

from numpy.random import Generator

from ...arrays import Floats
from ..compiler.decorators import inlined, vectorised
from ..compiler.pointers import call_float
from ..structs import Errors


@inlined
def loss(errors: Errors, residual: Floats) -> float:
    """Return minus the log likelihood, up to a constant, with any latent weights integrated out."""
    return float(call_float(errors.loss, (errors, residual)))


@inlined
def approximate(errors: Errors, residual: Floats, slope: Floats) -> float:
    """Write the log likelihood's slope in each fitted value, and return its mean curvature.

    Only proposals rest on this. It suits steps that are small beside the noise.
    """
    return float(call_float(errors.approximate, (errors, residual, slope)))


@inlined
def linearise(errors: Errors, residual: Floats, slope: Floats) -> float:
    """Do as `approximate` does, for large steps. The curvature does not depend on the residual."""
    return float(call_float(errors.linearise, (errors, residual, slope)))


@inlined
def draw_beyond(rng: Generator, errors: Errors, bound: float, side: float) -> float:
    """Draw by how much side × error exceeds a bound, given that it does, with no latent weight."""
    return float(call_float(errors.draw_beyond, (rng, errors, bound, side)))


@inlined
def usual_curvature(errors: Errors) -> float:
    """Return the curvature of `linearise`, which it gives without a sample to write a slope for."""
    return linearise(errors, errors.side[:0], errors.side[:0])


@vectorised
def clipped_slope(errors: Errors, residual: Floats, curvature: float, slope: Floats) -> float:
    """Linearise as if the errors were normal, but do not let outliers steer a proposal."""
    limit, per_scale = 3.0 / math.sqrt(curvature), errors.per_scale
    for i in range(len(residual)):
        slope[i] = curvature * per_scale[i] * min(max(residual[i] * per_scale[i], -limit), limit)
    return curvature
