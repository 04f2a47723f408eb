"""The tuning of the residual estimator."""

from dataclasses import dataclass, replace

from controllers._model.definition import SettingError
from controllers._problem import Problem
from controllers._settings import Duration, check_not_negative, check_positive

_FEWEST_ROWS = 24


@dataclass(frozen=True)
class ResidualSettings:
    """Tuning of `residual`. Distances are shares of each input's range; None means derived."""

    time_constant: Duration | None = None
    """The plant's dominant time constant in seconds; the model's by default."""

    length_scale: float = 2.0
    """The distance over which the model's error changes its slope."""

    trust_radius: float = 0.25
    """How far the optimiser may go from the inputs that the plant has had time to answer."""

    max_probe: float = 0.2
    """The largest probe. 0 turns probing off."""

    payback_time: Duration | None = None
    """Seconds within which a probe must earn its cost back; 20 time constants by default."""

    tolerance: float = 8e-4
    """Probing stops below this expected loss, as a share of the cost's span over the inputs."""

    backoff: float = 2.0
    """Standard deviations of a corrected output that are kept between it and its limit."""

    change_threshold: float = 12.0
    """The log-likelihood ratio at which the plant counts as changed. Higher is slower to wake."""

    memory: int | None = None
    """Observations kept for each output, which bounds the work; 32 + 16 per input by default."""

    def __post_init__(self) -> None:
        check_positive("time_constant", self.time_constant)
        check_positive("length_scale", self.length_scale)
        check_positive("trust_radius", self.trust_radius)
        check_positive("payback_time", self.payback_time)
        check_positive("change_threshold", self.change_threshold)
        check_not_negative("tolerance", self.tolerance)
        check_not_negative("backoff", self.backoff)
        if not 0 <= self.max_probe <= 0.5:
            raise SettingError(f"max_probe is {self.max_probe}; give a share of range, 0 to 0.5")
        if self.memory is not None and self.memory < _FEWEST_ROWS:
            raise SettingError(f"memory is {self.memory}; give at least {_FEWEST_ROWS}")

    def filled(self, problem: Problem) -> "ResidualSettings":
        """These settings, with each None derived from the model."""
        time_constant = self.time_constant or float(problem.time_constant)
        return replace(
            self,
            time_constant=time_constant,
            payback_time=self.payback_time or 20 * time_constant,
            memory=self.memory or 32 + 16 * len(problem.model.inputs),
        )
