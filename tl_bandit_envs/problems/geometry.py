"""Sup-norm helpers that the problem families share."""

import numpy as np


def sup_norm(points: np.ndarray) -> np.ndarray:
    # Column by column is several times faster than a reduction along a short axis.
    norm = np.abs(points[:, 0])
    for column in points.T[1:]:
        np.maximum(norm, np.abs(column), out=norm)
    return norm


def thin_the_centre(uniform: np.ndarray, gamma: float) -> np.ndarray:
    """Map uniform points to the density ∝ ‖x - ½‖∞^γ, whose transfer exponent is γ.

    For v uniform in [-1, 1]^d, U = ‖v‖∞^d is uniform and independent of v/‖v‖∞, a uniform point on the
    cube's surface. The radius wanted is ½ · U^(1/(d + γ)).
    """
    dim = uniform.shape[1]
    points = uniform - 0.5
    stretch = np.maximum(2 * sup_norm(points), 1e-300) ** (dim / (dim + gamma) - 1)
    for column in points.T:
        column *= stretch
    points += 0.5
    return points.clip(0, 1, out=points)
