"""The s-wave phase shift of an exponential well, from the Lippmann-Schwinger equation."""

import matplotlib.pyplot as plt
import numpy as np

from scipy_sepkernel import PrincipalValue, solve_fredholm

DEPTH = 1.2  # V(r) = -DEPTH exp(-r), in units with ħ² / 2m = 1; a bound state needs 1.446


def potential(p, q):
    """Return the s-wave part of V between the momenta p and q."""
    return -4 * DEPTH / (np.pi * (1 + (p - q) ** 2) * (1 + (p + q) ** 2))


def k_matrix(k):
    """Return R(p) = V(p, k) + PV ∫ V(p, q) q² R(q) / (k² - q²) dq."""
    kernel = PrincipalValue(lambda p, q: potential(p, q) * q**2 / (k**2 - q**2), at=k)
    return solve_fredholm(kernel, lambda p: potential(p, k), (0, np.inf), rtol=1e-4).sol


def exact(k):
    """Return the phase shift from the Jost function, which for this well is a Bessel function."""
    terms = [-DEPTH / (n * (n + 2j * k)) for n in range(1, 20)]
    return np.angle(1 + np.cumprod(terms, axis=0).sum(axis=0))


momenta = np.array([0.3, 1.5])
solutions = [k_matrix(k) for k in momenta]
shifts = np.arctan([-np.pi / 2 * k * R(k) for k, R in zip(momenta, solutions, strict=True)])

print(f"k = 1.5: phase shift {shifts[1]:.5f}; the radial equation gives {exact(1.5):.5f}")
assert abs(shifts - exact(momenta)).max() < 1e-4

fig, (left, right) = plt.subplots(1, 2, figsize=(9, 3.5), layout="constrained")
p = np.linspace(0, 3, 300)
for k, R in zip(momenta, solutions, strict=True):
    left.plot(p, R(p) / R(k), label=f"k = {k}")
left.set(xlabel="momentum p", ylabel="K matrix, R(p) / R(k)")
left.legend()
right.plot(p, np.degrees(exact(p)), label="radial equation")
right.plot(momenta, np.degrees(shifts), "o", label="integral equation")
right.set(xlabel="momentum k", ylabel="phase shift (degrees)")
right.legend()
plt.show()
