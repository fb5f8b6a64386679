"""The BCS gap of a superconductor, followed from zero up to its critical temperature."""

import matplotlib.pyplot as plt
import numpy as np

from scipy_sepkernel import IntegralOperator, solve_nonlinear

# The attraction between electrons at energies x and y from the Fermi level, in Debye units.
attraction = IntegralOperator(lambda x, y: 0.2 / (1 + x**2 + y**2), (0, 10))


def gap_equation(x, gap, v, *_):
    return v


def pairs_at_zero(x, y, gap):
    return gap / np.hypot(y, gap)


def pairs(x, y, gap, p):
    energy, temperature = np.hypot(y, gap), p[0]
    return gap / energy * np.tanh(energy / (2 * temperature))


result = solve_nonlinear(attraction, gap_equation, 0.1, integrand=pairs_at_zero, rtol=1e-5)
print(result)
gaps, temperatures, p = [result.sol(0)], [0.0], [0.15 * result.sol(0)]

# At the critical temperature the gap meets the solution 0, with an infinite slope. So prescribe the
# gap at the Fermi level, and let the temperature be unknown. Each solution is the next one's guess.
for gap in gaps[0] * np.cos(np.linspace(0.1, 1.56, 8)):
    result = solve_nonlinear(
        attraction,
        gap_equation,
        result.sol * (gap / gaps[-1]),
        integrand=pairs,
        p=p,
        constraints=lambda sol, p, gap=gap: sol(0) / gap - 1,
        rtol=1e-5,
    )
    assert result.success
    p = result.p
    gaps.append(gap)
    temperatures.append(p[0])

# For a weak attraction of any shape, 2 Δ(0) / Tc = 2 π exp(-γ) = 3.528.
critical = temperatures[-1]
print(f"2 Δ(0) / Tc = {2 * gaps[0] / critical:.3f}")
assert np.isclose(2 * gaps[0] / critical, 2 * np.pi * np.exp(-np.euler_gamma), rtol=2e-3)

fig, ax = plt.subplots(figsize=(6, 3.5), layout="constrained")
ax.plot(np.divide(temperatures, critical), np.divide(gaps, critical), "o-", label="gap equation")
t = 1 - np.linspace(0, 0.6, 50) ** 2
ax.plot(t, 3.063 * np.sqrt(1 - t), "--", label="3.06 √(1 - T / Tc)")
ax.set(xlabel="T / Tc", ylabel="Δ / Tc at the Fermi level", xlim=(0, 1.05), ylim=(0, 2))
ax.legend(loc="lower left")
plt.show()
