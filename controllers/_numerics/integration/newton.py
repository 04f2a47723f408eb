"""Newton's method inside a CasADi graph, with the solution's sensitivities."""

from collections.abc import Sequence

import casadi as ca

# The largest last correction, in scaled unknowns, of an iteration that counts as converged.
CONVERGED = 1e-6


class Newton:
    """Solves `equations`: (unknowns, *known) -> r, dr/d(unknowns), dr/dθ, for some part θ of known.

    The equations may be compiled code, so nothing here differentiates them. With
    `largest_step` the iteration is slower, but converges from much further away.
    """

    def __init__(
        self, equations: ca.Function, residual_tolerance: float, largest_step: float | None = None
    ) -> None:
        arguments = equations.mx_in()
        residual, jacobian, forcing = equations(*arguments)
        if jacobian.sparsity().is_singular():
            # CasADi would refuse to build this; with zeros stored, it fails when solved instead.
            equations = ca.Function("dense", arguments, [residual, ca.densify(jacobian), forcing])
        self._equations = equations
        residual, jacobian, _ = equations(*arguments)
        if largest_step is not None:
            # CasADi's iteration takes full steps, so it is handed the shortened step to solve for.
            step = _solve(jacobian, residual)
            residual = step / ca.fmax(1, ca.norm_inf(step) / largest_step)
            jacobian = ca.MX.eye(step.numel())
        self._iterate = ca.rootfinder(
            "newton",
            "fast_newton",
            ca.Function("residual", arguments, [equations(*arguments)[0]]),
            {
                "jacobian_function": ca.Function("jacobian", arguments, [jacobian, residual]),
                "abstol": residual_tolerance,
                "abstolStep": CONVERGED / 100,
                "max_iter": 12 if largest_step is None else 100,
                "error_on_fail": False,
                "show_eval_warnings": False,
            },
        )

    def solve(
        self, guess: ca.MX, known: Sequence[ca.MX], seeds: ca.MX
    ) -> tuple[ca.MX, ca.MX, ca.MX]:
        """Return the solution, its tangents for the tangents `seeds` of θ, and the error.

        The factorisation that the implicit function theorem needs gives one more correction for
        free. Its size is the error, and NaN if anything was not finite.
        """
        solution = self._iterate(guess, *known)
        residual, jacobian, forcing = self._equations(solution, *known)
        right_sides = ca.densify(ca.horzcat(residual, forcing @ seeds))
        solved = _solve(jacobian, right_sides)
        correction = solved[:, 0]
        return solution - correction, -solved[:, 1:], ca.norm_2(correction)


def _solve(matrix: ca.MX, right_sides: ca.MX) -> ca.MX:
    return ca.solve(matrix, right_sides, "qr", {"eps": 0.0})
