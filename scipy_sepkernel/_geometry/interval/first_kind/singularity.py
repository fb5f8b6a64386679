"""What kind a kernel is on the diagonal, and the powers that it gives a solution of T f = g.

Let K ≈ A₋ (x - y)**(μ - 1) for y < x and A₊ (y - x)**(μ - 1) for y > x. T takes d**γ, at the
distance d from the lower end, to a smooth function plus a multiple of d**(μ + γ). That multiple
vanishes if

    A₋ sin π(μ + γ) + A₊ sin πγ = 0,

so for a smooth g, f w behaves like d**γ with the root that is just integrable. At the upper end the
two sides change places.
"""

import math

from ...trial import Singularity
from ..sampled_kernel import SampledKernel
from ..survey.volterra import Direction

Powers = tuple[complex, complex]
"""The exponents of f at the lower end and at the upper one."""


def find_singularity(sampled: SampledKernel) -> Singularity:
    """Return the kind of a surveyed kernel."""
    diagonal = sampled.sampler.survey.diagonal
    direction = {None: 0, Direction.FORWARD: 1, Direction.BACKWARD: -1}[sampled.direction]
    if diagonal.smooth and not direction:
        return Singularity()
    if diagonal.singular:
        return Singularity(1 + round(diagonal.beta, 9), direction)
    return Singularity(2.0 if diagonal.continuous else 1.0, direction)


def end_powers(sampled: SampledKernel, singularity: Singularity) -> Powers:
    """Return the exponents of the solution for a smooth g; 0 at an infinite end."""
    order, direction = singularity
    if not sampled.sampler.survey.diagonal.singular:
        return 0.0, 0.0
    if direction:
        power = math.floor(order) - order
        return (power, 0.0) if direction > 0 else (0.0, power)
    return -order / 2, -order / 2
