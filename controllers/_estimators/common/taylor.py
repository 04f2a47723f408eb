"""The second-order Taylor regressor that TMA and RELS share."""

import numpy as np

from controllers._types import Array


def taylor_terms(moves: Array) -> Array:
    """d, then the products dᵢ·dⱼ for i ≤ j with the squares halved."""
    products = np.outer(moves, moves) - np.diag(moves**2) / 2
    return np.concatenate([moves, products[np.triu_indices(moves.size)]])
