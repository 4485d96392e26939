"""Ordinary kriging in plain NumPy, as Mohammadi et al. print it."""

import numpy as np
from sklearn.gaussian_process import kernels as sk


def separable(lengths, nu=1.5):
    """The product of scikit-learn's Matérn correlations, one for each input."""
    factors = [sk.Matern(float(length), nu=nu) for length in lengths]
    return lambda a, b: np.prod([k(a[:, [i]], b[:, [i]]) for i, k in enumerate(factors)], axis=0)


def ordinary_kriging(covariance, x, y, points, noise=0.0):
    """The posterior mean and covariance at `points` (Eqs. 3 and 4)."""
    inverse = np.linalg.inv(covariance(x, x) + (noise + 1e-10) * np.eye(len(x)))
    k, level = covariance(points, x), inverse.sum(0) @ y / inverse.sum()
    unexplained = 1 - k @ inverse.sum(0)
    spread = covariance(points, points) - k @ inverse @ k.T
    mean = level + k @ inverse @ (y - level)
    return mean, spread + np.outer(unexplained, unexplained) / inverse.sum()


def profile_deviance(correlation, x, y):
    """−2 log likelihood up to a constant, at the best mean and variance."""
    matrix = correlation(x, x) + 1e-10 * np.eye(len(x))
    inverse = np.linalg.inv(matrix)
    rest = y - inverse.sum(0) @ y / inverse.sum()
    return len(x) * np.log(rest @ inverse @ rest) + np.linalg.slogdet(matrix)[1]
