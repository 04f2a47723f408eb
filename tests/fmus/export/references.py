"""The test models' equations, written out for SciPy."""

import functools

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import brentq


def robertson(_, y):
    return [
        -0.04 * y[0] + 1e4 * y[1] * y[2],
        0.04 * y[0] - 1e4 * y[1] * y[2] - 3e7 * y[1] ** 2,
        3e7 * y[1] ** 2,
    ]


def tank_outflow(level):
    return brentq(lambda flow: 50 * flow + 1e6 * flow**3 - level, 0, 1, xtol=1e-17)


def tank(time, y):
    level, T = y
    warming = 0.01 * (15 + 5 * np.sin(time / 600) - T) + 50 / 4184
    return [(0.01 - tank_outflow(level)) / 2, warming / (2 * level)]


def williams_otto(_, y):
    """At F_B = 300 L/min and 90 °C."""
    A, B, C, P = y[:4]
    k = np.array([9.9594e6, 8.66124e9, 1.6047e13])
    r1, r2, r3 = k * np.exp(-np.array([6666.7, 8333.3, 11111]) / 363.15) * [A * B, B * C, C * P]
    feed = np.array([112.35, 300, 0, 0, 0, 0]) * 10
    made = np.array([-r1, -r1 - r2, r1 - r2 - r3, r2 - r3, r2, r3])
    return ((feed - 412.35 * y) / 2105 + made) / 60


@functools.cache
def radau(equations, start, stop):
    """Return the solution as a function of time, with a row for each time."""
    result = solve_ivp(
        equations, (0, stop), start, "Radau", rtol=1e-10, atol=1e-16, dense_output=True
    )
    assert result.success
    return lambda times: result.sol(times).T
