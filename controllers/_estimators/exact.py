"""Modifiers from the plant's true gradients: a yardstick, for simulation only."""

from collections.abc import Callable
from dataclasses import dataclass

from controllers._estimators.common.modifier_filter import ModifierFilter
from controllers._estimators.common.scaled_readings import Quantities
from controllers._problem import Problem
from controllers._settings import check_fraction
from controllers._types import Array, Estimate, Modifiers, Sample


@dataclass(frozen=True)
class ExactSettings:
    """Tuning of `exact`. The default is that of Vaccari et al. (2020)."""

    filter_gain: float = 0.5
    """σ, the share of each new estimate that enters the modifiers."""

    def __post_init__(self) -> None:
        check_fraction("filter_gain", self.filter_gain)


class Exact:
    """Λ ← (1 − σ)·Λ + σ·(plant gain − model gain) at every sample; the offset is the observer's.

    `plant` gives the plant's steady-state outputs, and their gain dy/du, for given inputs.
    """

    def __init__(
        self,
        problem: Problem,
        settings: ExactSettings,
        plant: Callable[[Array], tuple[Array, Array]],
    ) -> None:
        self.settings = settings
        self._plant = plant
        self._quantities = Quantities(problem)
        self._filter = ModifierFilter(problem, "output", settings.filter_gain, own_offset=False)

    def step(self, sample: Sample, estimate: Estimate) -> Modifiers:
        plant = self._quantities.gradient(sample, *self._plant(sample.inputs))
        self._filter.update_gradient(plant - self._quantities.model_gradient(sample, estimate))
        return self._filter.modifiers()
