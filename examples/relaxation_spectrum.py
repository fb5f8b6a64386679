"""A spectrum of relaxation times from a noisy decay, which spans six decades of time."""

import matplotlib.pyplot as plt
import numpy as np

from scipy_sepkernel import IntegralOperator, tikhonov


def spectrum(s):
    """Return the true density of s = log10(relaxation time): two peaks."""
    return np.exp(-(((s + 1.5) / 0.4) ** 2)) + 0.6 * np.exp(-(((s - 1) / 0.5) ** 2))


decay = IntegralOperator(lambda t, s: np.exp(-t / 10**s), (-3, 3))
t, sigma = np.geomspace(1e-3, 1e3, 60), 0.005
data = decay.apply(spectrum, at=t, atol=1e-9) + np.random.default_rng(0).normal(0, sigma, t.shape)

result = tikhonov(decay, t, data, sigma=sigma, nonnegative=True)
plain = tikhonov(decay, t, data, sigma=sigma)
print(result)

# The fit is as close as the noise, and finds the strength of the fast process within 3%.
assert abs(np.mean(((result.fitted - data) / sigma) ** 2) - 1) < 1e-8
assert abs(result.sol.integral(over=(-3, -0.3)) / (0.4 * np.sqrt(np.pi)) - 1) < 0.03

left, right = result.plot()
s = np.linspace(-3, 3, 400)
left.plot(s, plain.sol(s), color="0.6", linewidth=1, zorder=1)
left.plot(s, spectrum(s), "k--", linewidth=1)
left.legend(["f ≥ 0", "no constraint", "truth"], fontsize="small")
left.set(xlabel="log10 of the relaxation time", ylabel="spectrum")
right.set(xlabel="time", ylabel="signal")
plt.show()
