"""The mistakes of a new user get the cure that fits them."""

import numpy as np
import pytest

from scipy_sepkernel import AccuracyWarning, Volterra, solve_ide, solve_nonlinear


@pytest.mark.parametrize("kernel", [lambda x, y: x * y, Volterra(lambda x, y: x * y), 0.1])
def test_args_that_were_meant_for_fun(kernel):
    with pytest.raises(TypeError, match="args go to the kernel alone"):
        solve_nonlinear(kernel, lambda x, u, v, a: a + v, 1, (0, 1), args=(2,))


@pytest.mark.parametrize("guess", [1, [1, 1]])
@pytest.mark.parametrize("name", ["fun", "integrand"])
def test_u_is_called_as_a_function(name, guess):
    callables = {"fun": lambda x, u, v: 1 + v, "integrand": lambda x, y, u: u}
    callables[name] = {"fun": lambda x, u, v: u(x), "integrand": lambda x, y, u: u(y)}[name]
    with pytest.raises(TypeError, match=f"not callable\n.* in {name}.* values, not functions"):
        solve_nonlinear(0.1, guess=guess, domain=(0, 1), **callables)


@pytest.mark.parametrize(
    "bc", [lambda a, b: b == 1, lambda a, b: [a[0], b[1] == 1], lambda a, b: (True, a[0])]
)
def test_bc_returns_a_comparison(bc):
    with pytest.raises(TypeError, match=r"bc\(ua, ub\) returned True or False.* write a - b"):
        solve_ide(0, lambda t, u, v: -u, (0, 1), bc=bc, guess=[0, 0])


def test_constraints_return_a_comparison():
    with pytest.raises(TypeError, match=r"constraints.* returned True or False"):
        solve_nonlinear(
            0.5, lambda x, u, v, p: p[0] + v, 1, (0, 1), p=1, constraints=lambda s, p: s(0) == 1
        )


def test_v_is_taken_for_one_number_in_a_system():
    with pytest.raises(ValueError, match=r"v is a list of 2, as u is, .* v\[0\]"):
        solve_ide(Volterra(1), lambda t, u, v: [u[1], -v], (0, 1), u0=[1, 0])


def test_u0_is_passed_by_position():
    with pytest.raises(ValueError, match="by name, as in u0=1"):
        solve_ide(Volterra(1), lambda t, u, v: -v, (0, 1), 1)


def test_an_equation_of_the_first_kind_is_called_so():
    with pytest.warns(AccuracyWarning, match="fun - u does not depend on u"):
        assert not solve_nonlinear(1, lambda x, u, v: u + v - x * x, 1, (0, 1)).success


def test_an_eigenvalue_is_not_taken_for_the_first_kind():
    with pytest.warns(AccuracyWarning, match="not isolated"):
        solve_nonlinear(1, lambda x, u, v: v, 1, (0, 1))


def test_dry_friction_names_the_jump_and_its_cure_works():
    with pytest.warns(AccuracyWarning, match="A jump in u"):
        solve_ide(0, lambda t, u, v: -np.sign(u), (0, 2), u0=1)
    result = solve_ide(0, lambda t, u, v: -np.tanh(1000 * u), (0, 2), u0=1, rtol=1e-6)
    assert result.success
    np.testing.assert_allclose(result.sol([0.5, 1.5]), [0.5, 0], atol=1e-6)


def test_a_kink_in_the_integrand_is_named_before_the_limit_on_size():
    with pytest.warns(AccuracyWarning, match="into kernel.* max_size"):
        solve_nonlinear(
            1,
            lambda x, u, v: 1 - v,
            1,
            (0, 1),
            integrand=lambda x, y, u: abs(x - y) * u,
            max_size=50,
        )
