"""Newton's method inside a CasADi graph, with the solution's sensitivities."""

from collections.abc import Sequence

import casadi as ca

# The largest last correction, in scaled unknowns, of an iteration that counts as converged.
CONVERGED = 1e-6


class Newton:
    """Solves `equations`: (unknowns, *known) -> r, dr/d(unknowns), dr/dθ, for some part θ of known.

    The equations may be compiled code, so nothing here differentiates them.
    """

    def __init__(self, equations: ca.Function, residual_tolerance: float) -> None:
        self._equations = equations
        arguments = equations.mx_in()
        residual, jacobian, _ = equations(*arguments)
        self._iterate = ca.rootfinder(
            "newton",
            "fast_newton",
            ca.Function("residual", arguments, [residual]),
            {
                "jacobian_function": ca.Function("jacobian", arguments, [jacobian, residual]),
                "abstol": residual_tolerance,
                "abstolStep": CONVERGED / 100,
                "max_iter": 20,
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
        solved = ca.solve(jacobian, right_sides, "qr", {"eps": 0.0})
        correction = solved[:, 0]
        return solution - correction, -solved[:, 1:], ca.norm_2(correction)
