"""Gradients by recursive extended least squares (Rodríguez-Blanco, Sarabia, de Prada)."""

from dataclasses import dataclass

import numpy as np

from controllers._estimators.rls import RLS, RLSSettings
from controllers._estimators.taylor import taylor_terms
from controllers._problem import Problem
from controllers._protocols import Array


@dataclass(frozen=True)
class RELSSettings(RLSSettings):
    """The period and the forgetting factor are the published ones; the paper gives no others."""

    forgetting: float = 0.9
    """α, the weight that the past keeps at each update."""


class RELS(RLS):
    """Δz is quadratic in the last two moves; the plant's gradient multiplies the last one."""

    def __init__(self, problem: Problem, settings: RELSSettings | None = None) -> None:
        super().__init__(problem, settings or RELSSettings())

    def _move_terms(self, move: Array, last_move: Array) -> Array:
        return taylor_terms(np.append(move, last_move))
