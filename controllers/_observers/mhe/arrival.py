"""The arrival cost: what the samples that have left the MHE's window still say."""

import numpy as np

from controllers._types import Array


class Arrival:
    """A Gaussian belief in the variables at the window's first instant.

    It moves on by a Kalman filter's update, linearised along the MHE's own solution. `spread` is
    the standard deviation at the start, and the most to which it grows without measurements.
    """

    def __init__(self, mean: Array, spread: Array) -> None:
        self.mean = mean
        self.information: Array = np.diag(spread**-2.0)
        self._spread = spread

    def move_on(
        self,
        point: Array,
        errors: Array,
        sensitivity: Array,
        following: Array,
        transition: Array,
        wander: Array,
    ) -> None:
        """Take in the first instant's measurements, then step to the second instant.

        At `point`, `errors` are model − measurement over the noise, with Jacobian `sensitivity`,
        and the variables become `following`, with Jacobian `transition`. The step adds the
        variances `wander`.
        """
        covariance = np.linalg.inv(self.information + sensitivity.T @ sensitivity)
        shift = covariance @ (self.information @ (self.mean - point) - sensitivity.T @ errors)
        self.mean = following + transition @ shift
        covariance = transition @ covariance @ transition.T + np.diag(wander)
        shrink = np.minimum(1.0, self._spread / np.sqrt(covariance.diagonal()))
        information = np.linalg.inv(covariance * shrink * shrink[:, None])
        self.information = (information + information.T) / 2
