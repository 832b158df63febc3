"""Weighted least squares with weights 1 / (v + τ²), at one τ² or many at once."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hetmix._runtime.arrays import Floats


@dataclass(frozen=True)
class WeightedFit:
    coefficients: Floats
    covariance: Floats  # with the variances taken as known
    q: float  # the weighted sum of squared residuals


class LeastSquares:
    """The regression y ~ Normal(Xβ, v + τ²), where the first column of X is 1.

    The rows are sorted with the most precise first. That makes every sum independent of the user's
    order, and keeps the QR decomposition accurate when one study outweighs the rest. For the same
    reason y is measured from that study. Methods that take `tau2` accept a number, or a column of
    shape (n, 1) for n results.
    """

    def __init__(self, estimate: Floats, variance: Floats, matrix: Floats) -> None:
        order = np.lexsort((*matrix.T[1:], estimate, variance))
        self.origin = float(estimate[order[0]])
        self.y = estimate[order] - self.origin
        self.v = variance[order]
        self.matrix = matrix[order]
        self.k, self.p = matrix.shape
        self.df = self.k - self.p

    def solve(self, tau2: float) -> WeightedFit:
        """Estimate β and its covariance at this τ²."""
        weight = 1 / (self.v + tau2)
        if self.p == 1:
            total = weight.sum()
            coefficients = np.array([weight @ self.y / total])
            covariance = np.array([[1 / total]])
        else:
            root = np.sqrt(weight)
            basis, triangle = np.linalg.qr(root[:, None] * self.matrix)
            inverse = np.linalg.inv(triangle)
            coefficients = inverse @ (basis.T @ (root * self.y))
            covariance = inverse @ inverse.T
        coefficients[0] += self.origin
        return WeightedFit(coefficients, covariance, self.q(tau2))

    def q(self, tau2: float) -> float:
        """Return the generalised Q statistic, which falls as τ² grows."""
        return float(self._squares(1 / (self.v + tau2)).sum()) if self.df else 0.0

    def unweighted_squares(self) -> float:
        """Return the residual sum of squares with equal weights."""
        return float(self._squares(np.ones(self.k)).sum())

    def trace(self, tau2: Any) -> Any:
        """Return Σ w·(1 − leverage), the rate at which the expected Q grows with the true τ²."""
        weight = 1 / (self.v + tau2)
        if self.p == 1:
            # As 2·Σ_{i<j} wᵢ·wⱼ / Σw, since Σw - Σw²/Σw cancels when one study dominates.
            running = weight.cumsum(axis=-1)
            return 2 * (weight[..., 1:] * running[..., :-1]).sum(axis=-1) / running[..., -1]
        basis = np.linalg.qr(np.sqrt(weight)[..., None] * self.matrix).Q
        residual_share = 1 - (basis**2).sum(axis=-1)
        # Only the heaviest rows can cancel harmfully. For them, h·(1 - h) is the rest of the hat
        # matrix's row, squared.
        heavy = np.arange(self.p)
        hat = basis[..., heavy, :] @ np.swapaxes(basis, -1, -2)
        leverage = hat[..., heavy, heavy]
        hat[..., heavy, heavy] = 0
        np.divide(
            (hat**2).sum(axis=-1), leverage, out=residual_share[..., : self.p], where=leverage > 0.5
        )
        return (weight * residual_share).sum(axis=-1)

    def slope(self, tau2: Any, restricted: bool) -> Any:
        """Return the score for τ², times a positive factor that removes its units."""
        weight = 1 / (self.v + tau2)
        expected = self.trace(tau2) if restricted else weight.sum(axis=-1)
        return (weight * self._squares(weight)).sum(axis=-1) / expected - 1

    def loglik(self, tau2: float, restricted: bool = False) -> float:
        """Return the log-likelihood, maximised over β. The restricted one lacks its constants."""
        variance = self.v + tau2
        deviance = np.log(2 * np.pi * variance).sum() + self.q(tau2)
        if restricted:
            triangle = np.linalg.qr(self.matrix / np.sqrt(variance)[:, None], mode="r")
            deviance += 2 * np.log(np.abs(np.diag(triangle))).sum()
        return -0.5 * float(deviance)

    def _squares(self, weight: Floats) -> Floats:
        """Return each study's weighted squared residual."""
        if self.p == 1:
            residual = self.y - (weight @ self.y / weight.sum(axis=-1))[..., None]
            return weight * residual * residual
        root = np.sqrt(weight)
        basis = np.linalg.qr(root[..., None] * self.matrix).Q
        residual = (root * self.y)[..., None]
        # The second projection removes the rounding error of the first from the heaviest rows.
        for _ in range(2):
            residual = residual - basis @ (np.swapaxes(basis, -1, -2) @ residual)
        return residual[..., 0] ** 2
