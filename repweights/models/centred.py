"""A model matrix made ready for fitting, and the words for a fit that fails."""

import numpy as np
from scipy import sparse

from repweights.columns.terms import ModelMatrix
from repweights.engine.arrays import Floats
from repweights.messages import FitFailure, listing, replicate_names

LEAST_EIGENVALUE = 1e-11  # of cross products that are scaled to a diagonal of 1


class CentredModel:
    """Dense columns are centred, so that one such as a year does not look like the intercept."""

    def __init__(self, model: ModelMatrix) -> None:
        self.names = model.names
        patterns = model.x.shape[0]
        self.centre = np.where(model.x.count_nonzero(axis=0) == patterns, model.x.mean(axis=0), 0)
        self.centre[0] = 0
        self.x = (model.x - sparse.csr_array(np.ones((patterns, 1))) @ sparse.csr_array(self.centre[None])).tocsr()

    def reported(self, beta: Floats) -> Floats:
        """Undo the centring, to give the coefficients of the columns as the user gave them."""
        return np.vstack([beta[:1] - (self.centre[:, None] * beta).sum(axis=0), beta[1:]])

    def singular(self, column: int, scaled: Floats, fault: str = "is singular") -> FitFailure:
        """Blame the terms that make a weight column's `scaled` cross products singular."""
        return self.failure(fault, column, abs(np.linalg.eigh(scaled)[1][:, 0]).astype(np.float64))

    def failure(self, fault: str, column: int, blame: Floats) -> FitFailure:
        terms = listing(self.names[at] for at in np.flatnonzero(blame >= 0.3 * blame.max()))
        if blame[0] >= 0.3 * blame.max() and "=" in terms:
            terms = f"the first level, as against {terms.removeprefix('intercept, ')},"
        cause = "predicts the outcome perfectly" if fault == "separates" else "has no rows, or repeats other terms"
        return FitFailure(
            f"the model {fault} in {replicate_names([column])}: {terms} {cause} there.",
            [column],
            [terms.removesuffix(",")],
            "Drop the term, or merge its rare levels.",
        )
