"""What the controller's design gets of an FMU."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import casadi as ca

from controllers._internal import Array
from fmus._equations import Equations


@dataclass(frozen=True)
class FmuModel:
    equations: Equations
    callback: ca.Callback | None = None  # which the equations call
    # For a fitted model, the range of each disturbance over which it was fitted.
    fitted: Mapping[str, tuple[float, float]] = field(default_factory=dict)

    def beyond_reach(self, disturbances: Array) -> dict[str, float]:
        """Return the disturbances by name if the model must be fitted again about them."""
        values = dict(zip(self.fitted, disturbances.tolist(), strict=False))
        is_outside = (
            values[name] < low or values[name] > high for name, (low, high) in self.fitted.items()
        )
        return values if any(is_outside) else {}
