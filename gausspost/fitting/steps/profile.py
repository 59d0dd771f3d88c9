"""The paper's fit of one pass: the weighted profile likelihood, with its penalty."""

import numpy as np

from ...density.maps import Elementwise
from ...numerics.arrays import Array
from ...numerics.optimiser import Minimum, minimise
from ...numerics.pieces import even_pieces

_PIECE = 8192  # rows


class ProfileLoss:
    """½ ln det Σ - mean ln Jacobian + penalty / n_eff, where Σ is that of the mapped rows.

    This is the paper's objective divided by the total weight. The penalty is set against the
    effective sample size, so that the scale of the weights does not matter.
    """

    def __init__(self, layer: Elementwise, x: Array, weights: Array, effective_size: float) -> None:
        self.layer, self.x, self.weights, self.effective_size = layer, x, weights, effective_size
        self.pieces = [
            (x[:, part].copy(), weights[part]) for part in even_pieces(len(weights), _PIECE)
        ]

    def __call__(self, params: Array) -> tuple[float, Array]:
        layer = self.layer.with_params(params)
        found = [(*layer.linearise(x), weights) for x, weights in self.pieces]
        mean = np.sum([y @ weights for y, _, _, weights in found], axis=0)
        for y, *_ in found:
            y -= mean[:, None]
        covariance = sum((y * weights) @ y.T for y, _, _, weights in found)
        value = np.log(np.diag(np.linalg.cholesky(covariance))).sum()
        precision, (penalty, gradient) = np.linalg.inv(covariance), layer.penalty()
        gradient /= self.effective_size
        for y, log_jacobian, pull, weights in found:
            value -= weights @ log_jacobian
            gradient += pull(precision @ y * weights, -weights, False)[1]
        return value + penalty / self.effective_size, gradient

    def metric(self, params: Array) -> Array:
        """A square root of the inverse Fisher matrix, with the Gaussian profiled out.

        Only the Gaussian's mean and variance for each coordinate are projected out: they take
        up nearly all that a curve's parameters share with it.
        """
        stride = max(1, self.x.shape[1] // 1500)
        x, weights = self.x[:, ::stride], self.weights[::stride] / self.weights[::stride].sum()
        y, _, pull = self.layer.with_params(params).linearise(x)
        y -= (y @ weights)[:, None]
        pulled, root = np.linalg.solve((y * weights) @ y.T, y), np.sqrt(weights)
        scores = pull(pulled * root, -root, True)[1]
        gaussian = np.vstack([pulled, pulled * y - 1]) * root
        gram = gaussian @ gaussian.T + 1e-9 * np.eye(len(gaussian))
        scores -= (scores @ gaussian.T) @ np.linalg.solve(gram, gaussian)
        fisher = scores @ scores.T
        fisher += np.diag(1e-6 * np.diag(fisher) + 3e-4)
        return np.linalg.inv(np.linalg.cholesky(fisher)).T

    def descend(self, start: Array, tolerance: float, rounds: tuple[int, ...]) -> Minimum:
        found = Minimum(start, np.inf, False)
        for iterations in rounds:
            try:
                with np.errstate(all="ignore"):
                    metric = self.metric(found.point)
            except np.linalg.LinAlgError:
                metric = None
            found = minimise(self, found.point, tolerance, iterations, metric)
            if found.converged or not np.isfinite(found.value):
                break
        return found
