"""The tuning of the adaptive method, which its three parts share."""

from dataclasses import dataclass

from controllers._model.definition import SettingError
from controllers._settings import check_not_negative, check_positive

_FEWEST_ROWS = 40


@dataclass(frozen=True)
class AdaptiveSettings:
    """Distances are shares of each input's range. The defaults are meant to serve every plant."""

    max_probe: float = 0.2
    """The largest probe. 0 turns probing off."""

    tolerance: float = 0.001
    """Probing stops below this expected loss, as a share of the profit."""

    trust_radius: float = 0.3
    """How far the target may lie from the inputs that the plant has had time to answer."""

    backoff: float = 3.2
    """Standard deviations of a predicted output that are kept inside its limit plus `overshoot`."""

    overshoot: float = 0.005
    """The brief excess over a limit that is tolerable, as a share of the limit."""

    move_suppression: float = 1.0
    """The weight of a move against a miss of the target. Raise it for gentler moves."""

    memory: int = 160
    """Rows of history that are kept, which bounds the work. Old samples are merged into rows."""

    def __post_init__(self) -> None:
        check_positive("trust_radius", self.trust_radius)
        for setting in ("tolerance", "backoff", "overshoot", "move_suppression"):
            check_not_negative(setting, getattr(self, setting))
        if not 0 <= self.max_probe <= 0.5:
            raise SettingError(f"max_probe is {self.max_probe}; give a share of range, 0 to 0.5")
        if not (isinstance(self.memory, int) and self.memory >= _FEWEST_ROWS):
            raise SettingError(f"memory is {self.memory}; give at least {_FEWEST_ROWS} rows")
