"""The shape of the posterior, from draws and their gradients.

Draws show how wide it is in each direction, and gradients how narrow. For a normal density the two
agree. Along a curved ridge they do not, and trajectories then need many steps.
"""

import numpy as np


def covariance_and_width(
    points: np.ndarray, gradients: np.ndarray, earlier: np.ndarray
) -> tuple[np.ndarray, float]:
    """The geometric mean of the points' covariance and the inverse of their gradients'.

    For a normal density that is its covariance, however poorly the points cover it. One imagined
    draw along each axis of the `earlier` one settles what they leave open. The width is the points'
    largest sd, measured against it.
    """
    root, roots = np.linalg.cholesky(earlier), []
    for table in (np.linalg.solve(root, points.T).T, gradients @ root):
        apart = table - table.mean(axis=0)
        scatter = definite(apart.T @ apart + np.eye(len(root)))
        roots.append(np.linalg.cholesky(scatter / len(points)))
    _, variances, turn = np.linalg.svd(roots[1].T @ roots[0])
    axes = root @ roots[0] @ turn.T / np.sqrt(variances)
    return definite(axes @ axes.T), float(np.sqrt(max(variances[0], 1)))


def definite(covariance: np.ndarray) -> np.ndarray:
    """Safe from rounding, for a Cholesky factor."""
    return (covariance + covariance.T) / 2 + np.diag(1e-11 * np.diag(covariance) + 1e-20)


def root_given(covariance: np.ndarray, is_held: np.ndarray) -> np.ndarray:
    """A root of the covariance given the held unknowns, whose own rows and columns are zeros."""
    order = np.argsort(~is_held, kind="stable")
    root, grid = np.zeros(covariance.shape), np.ix_(order, order)
    root[grid] = np.linalg.cholesky(covariance[grid])
    return np.asarray(root * ~is_held)
