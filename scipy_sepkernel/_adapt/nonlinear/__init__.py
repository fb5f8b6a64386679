"""Nonlinear equations on the operators and grids of the linear ones.

With v = T h and h = integrand(x, y, u(y)), both kinds of equation are u = u(a) + G fun(x, u, v).
For a nonlinear equation G is the identity and u(a) is left out; for an integro-differential one G
integrates from the lower end a. The matrix of T does not depend on u, so one serves every step.

The equations on one grid:

- `weights`: T in real arithmetic, for a plain kernel or a matrix of them.
- `integrals`: v as a function of u; `tabulated`, if the integrand depends on x.
- `equations`: the equations at the nodes, for Newton's method.
- `jacobian`: their linearisation, and the dense solves with it.
- `forms`: the choice among that form, `separable`, `krylov` and `marching_jacobian`.

Their root:

- `search`: Newton's method on one grid, its restarts, and the root u = 0.
- `march`: a Volterra problem, over the `steps`, each solved by `one_step`.
- `ending`: why a march has stopped.

Its error:

- `defects`: what a solution at the nodes leaves of the equations at the check points.
- `ends`, `stiffness`: for a derivative, the error from the conditions, and where layers are.
- `bound`: the error that those defects cause, and where to refine.
- `isolation`: whether that error holds, and the root is the only one near.

The adaptive loop:

- `attempt`: one turn of it.
- `following`: a grid that follows the solution, with breaks at its `crossings` of thresholds.
- `scattered`: on a region, the search for features that the grid misses.
- `obstacles`: for a derivative, what no refinement overcomes.
- `extension`: the solution off the user's nodes, or far out.

Shapes, in real numbers: n nodes, c check points, m unknown functions, k values of the integrand,
r integrals, q unknown constants.
"""
