"""A point estimate of the factor model."""

from typing import Any, NamedTuple

import numpy as np


class FactorEstimate(NamedTuple):
    """The parameters that `families.factor.layout` describes, and the latent scale."""

    weights: np.ndarray  # (K,)
    intercepts: np.ndarray  # (d,)
    loadings: np.ndarray  # (d, q)
    shifts: np.ndarray  # (K, d)
    variances: np.ndarray  # (K, d)
    centres: np.ndarray  # (K, q)
    spreads: np.ndarray  # (K, q, q)
    included: np.ndarray  # (d,) bool
    loaded: np.ndarray  # (d,) bool: whether the feature depends on the factors
    own_variances: np.ndarray  # (d,) bool
    own_spreads: bool
    scale: np.ndarray
    unsettled: np.ndarray  # (d,) bool: margins that are still on the move

    @property
    def size(self) -> int:
        return len(self.weights)

    @property
    def factors(self) -> int:
        return self.loadings.shape[1]

    def means(self) -> np.ndarray:
        return self.intercepts + self.shifts + self.centres @ self.loadings.T

    def total_variances(self) -> np.ndarray:
        return self.variances + np.sum(self.loadings @ self.spreads * self.loadings, axis=2)

    def take(self, components: np.ndarray) -> "FactorEstimate":
        names = ("weights", "shifts", "variances", "centres", "spreads")
        return self._replace(**{name: getattr(self, name)[components] for name in names})

    def of_features(self, kept: np.ndarray) -> "FactorEstimate":
        """The distribution of these features alone. What only EM needs is left as it is."""
        return self._replace(
            intercepts=self.intercepts[kept],
            loadings=self.loadings[kept],
            shifts=self.shifts[:, kept],
            variances=self.variances[:, kept],
        )

    def copy(self) -> "FactorEstimate":
        """For a kernel to update in place. The scale is not copied."""
        parts = self._asdict().items()
        copies: dict[str, Any] = {name: each.copy() for name, each in parts if name in _UPDATED}
        return self._replace(**copies)


_UPDATED = frozenset(FactorEstimate._fields) - {"own_spreads", "scale", "unsettled"}
