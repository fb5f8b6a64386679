"""The load on a thin cambered airfoil, from an equation of the first kind with a Cauchy kernel."""

import matplotlib.pyplot as plt
import numpy as np
from scipy.integrate import quad

from scipy_sepkernel import PrincipalValue, solve_first_kind

CAMBER, CREST = 0.02, 0.4  # the mean line of the NACA 2412, in chords
angles = np.array([-4, 0, 4, 8])  # of attack, in degrees


def slope(x):
    return 2 * CAMBER * (CREST - x) / np.where(x < CREST, CREST, 1 - CREST) ** 2


# A vortex sheet turns the stream along the mean line. Kutta's condition keeps its strength bounded
# at the trailing edge.
downwash = PrincipalValue(lambda x, y: 1 / (2 * np.pi * (x - y)))
turning = [lambda x, angle=angle: np.radians(angle) - slope(x) for angle in angles]
vorticity = solve_first_kind(downwash, turning, (0, 1), bounded="right").sol
lift = 2 * vorticity.integral()

# Thin-airfoil theory gives 2π (angle - zero_lift), with Glauert's integral for the latter.
kink = [np.arccos(1 - 2 * CREST)]
glauert = quad(lambda t: slope((1 - np.cos(t)) / 2) * (1 - np.cos(t)), 0, np.pi, points=kink)[0]
zero_lift = glauert / np.pi
theory = 2 * np.pi * (np.radians(angles) - zero_lift)
print(f"lift coefficient at 4 degrees: {lift[2]:.8f}; thin-airfoil theory gives {theory[2]:.8f}")
assert abs(lift - theory).max() < 1e-8

fig, (left, right) = plt.subplots(1, 2, figsize=(9, 3.5), layout="constrained")
x = np.linspace(0.002, 1, 500)
left.plot(x, 2 * vorticity(x), label=[f"{angle}°" for angle in angles])
left.set(xlabel="x / chord", ylabel="pressure difference ΔCp", ylim=(-2, 4))
left.legend(title="angle of attack")
right.plot(angles, theory, label="thin-airfoil theory")
right.plot(angles, lift, "o", label="integral equation")
right.set(xlabel="angle of attack (degrees)", ylabel="lift coefficient")
right.legend()
plt.show()
