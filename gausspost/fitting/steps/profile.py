"""The paper's fit of one pass: the weighted profile likelihood, with its penalty."""

import numpy as np

from ...density.maps import Elementwise
from ...numerics.arrays import Array
from ...numerics.optimiser import Minimum, minimise
from ...numerics.pieces import even_pieces, summed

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
        products, log_jacobian, jacobian_by = summed(_sums(layer, *piece) for piece in self.pieces)
        # Covariances with y: of y itself, then of its derivative by each parameter.
        d = len(self.x)
        covariance, moved = np.split(products[:, 1:] - products[:, :1] * products[:d, 0], [d])
        log_determinant = 2 * np.log(np.diag(np.linalg.cholesky(covariance))).sum()
        penalty, penalty_gradient = layer.penalty()
        gradient = (np.linalg.inv(covariance)[self.layer.owners] * moved).sum(axis=1) - jacobian_by
        return (
            0.5 * log_determinant - log_jacobian + penalty / self.effective_size,
            gradient + penalty_gradient / self.effective_size,
        )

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


def _sums(layer: Elementwise, x: Array, weights: Array) -> tuple[Array, float, Array]:
    """Weighted sums of [y, its derivatives] times [1, y], of ln Jacobian and of its derivatives."""
    found = {i: curve.derivatives(x[i]) for i, curve in layer.active}
    y = [found[i].y if i in found else values for i, values in enumerate(x)]
    weighted = np.vstack([weights, *y])
    weighted[1:] *= weights
    return (
        np.vstack([*y, *(at.y_by_params for at in found.values())]) @ weighted.T,
        sum(float(at.log_slope @ weights) for at in found.values()),
        np.concatenate([at.log_slope_by_params @ weights for at in found.values()]),
    )
