"""Kernels of scikit-learn and models of GSTools, against closed forms and their Gram matrices."""

import numpy as np
from scipy import integrate, optimize, special

import scipy_sepkernel as sk

from ..problems import Call

DRAWS = 24
MODES = 4


def _libraries():
    import gstools
    from sklearn.gaussian_process import kernels

    return gstools, kernels


def _exponential_spectrum(length):
    """The eigenvalues of exp(-|t - s| / length) on (0, 1)."""

    def phase(omega, n):
        return omega + 2 * np.arctan(omega * length) - n * np.pi

    roots = [optimize.brentq(phase, 0, n * np.pi, (n,), 1e-15) for n in range(1, MODES + 1)]
    return 2 * length / (1 + (length * np.array(roots)) ** 2)


def exponential_with_nugget(d):
    """One covariance in many guises. The last number is the variance that the modes hold."""
    gstools, k = _libraries()
    span, length = d.interval(1e-3), d.log("length", 0.05, 3)
    var, share = d.log("var", 1e-6, 1e6), d.choice("nugget", 0.0, 1e-3, 0.3, 5.0)
    scale, white = length * span.length, k.WhiteKernel(share)
    options = {"dim": 1, "var": var, "len_scale": scale, "nugget": share * var}
    half = options | {"var": var / 2, "nugget": share * var / 2}
    model = d.pick(
        "model",
        matern=var * (k.Matern(scale, nu=0.5) + white),
        power=var * (k.Matern(2 * scale, nu=0.5) + k.WhiteKernel(np.sqrt(1 + share) - 1)) ** 2,
        product=var * k.Matern(2 * scale, nu=0.5) * (k.Matern(2 * scale, nu=0.5) + white),
        pairwise=var * (k.PairwiseKernel(1 / scale, metric="laplacian") + white),
        exponential=gstools.Exponential(**options),
        stable=gstools.Stable(alpha=1, **options),
        bessel=gstools.Matern(nu=0.5, rescale=np.sqrt(2), **options),
        sum=gstools.Exponential(**half) + gstools.Stable(alpha=1, **half),
    )

    def call(**tolerance):
        field = sk.karhunen_loeve(model, span.ends, k=MODES, **tolerance)
        return np.append(field.eigenvalues, field.explained * var * span.length / MODES)

    values = _exponential_spectrum(length)
    return Call(call, var * span.length * np.append(values, values.sum() / (1 + share) / MODES))


def matern_of_any_order(d):
    """T 1 at an end and in the middle, from the Matérn kernel as a gamma mixture of Gaussians."""
    gstools, k = _libraries()
    span, length = d.interval(1e-3), d.log("length", 0.05, 3)
    nu, scale = d.log("nu", 0.2, 300), length * span.length
    model = k.Matern(scale, nu=nu)
    if nu < 20 and d.choice("gstools", False, True):
        model = gstools.Matern(dim=1, nu=nu, len_scale=scale / np.sqrt(2))

    def density(u):  # of u = log(s / nu), where s has the gamma distribution
        return np.exp(nu * (u - np.expm1(u)))

    def image(u, reach):
        width = length * np.sqrt(2 * np.exp(u))
        return density(u) * width * special.erf(reach / width) * np.sqrt(np.pi) / 2

    def integral(f, *args):
        ends = -40 / nu - 10 / np.sqrt(nu), min(6, 10 / np.sqrt(nu))
        return integrate.quad(f, *ends, args, epsabs=0, epsrel=1e-13)[0]

    def call(**tolerance):
        return sk.IntegralOperator(model, span.ends).apply(1, **tolerance)(span.at(np.r_[0, 0.5]))

    truth = np.array([integral(image, 1), 2 * integral(image, 0.5)]) / integral(density)
    return Call(call, span.length * truth)


def gram_matrices(d):
    """On nodes, some of which may repeat, the matrix is the library's own."""
    gstools, k = _libraries()
    dim, size, nugget = d.integer("dim", 1, 3), d.log("size", 1e-3, 1e3), d.log("nugget", 1e-4, 1)
    x, weights = size * d.rng.random((40, dim)), d.rng.uniform(0.5, 2, 40)
    if d.choice("repeats", False, True):
        x[:5] = x[5:10]
    scales, white = size * d.rng.uniform(0.2, 1, dim), k.WhiteKernel(nugget)
    angles = d.rng.uniform(0, 3, dim * (dim - 1) // 2)
    options = {"dim": dim, "len_scale": scales, "angles": angles, "nugget": nugget}
    model = d.pick(
        "model",
        power=(k.RBF(scales) + white) ** 2,
        product=k.DotProduct(size) * (k.RationalQuadratic(size) + white),
        matern=k.Matern(scales, nu=d.uniform("nu", 0.3, 6)) + white,
        cosine=k.PairwiseKernel(metric="cosine") + white,
        spherical=gstools.Spherical(**options),
        power_law=gstools.TPLGaussian(**options),
    )
    if callable(model):
        gram = model(x)
    else:
        gram = model.cov_spatial((x[:, None] - x).reshape(-1, dim).T).reshape(40, 40)
        gram += nugget * np.eye(40)
    values = np.linalg.eigvalsh(gram * np.sqrt(np.outer(weights, weights)))[::-1]

    def call(**tolerance):
        field = sk.karhunen_loeve(model, sk.Nodes(x, weights), k=MODES, **tolerance)
        return np.append(field.eigenvalues, field.explained * values[0] / MODES)

    share = values[:MODES].sum() / values.sum()
    return Call(call, np.append(values[:MODES], share * values[0] / MODES))


FAMILIES = [exponential_with_nugget, matern_of_any_order, gram_matrices]
