"""`--damp` for a model that is refitted in every replicate. The file's own weights stay as they are."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

from repweights.adjust.damping import Damping, fit_with_damping
from repweights.analysis.cases import Cases
from repweights.engine.damping import damped
from repweights.messages import log

T = TypeVar("T")


def fit_damped(cases: Cases, mode: str | None, fit: Callable[[Cases], T]) -> tuple[T, Cases]:
    """Give what `fit` finds, and the cases with the weights and coefficients that it was found from."""

    def attempt(damping: Damping) -> tuple[T, Cases]:
        factors = damping.factors(cases.record.replicates)
        own = replace(cases, weights=damped(cases.weights, factors), record=cases.record.damped(factors))
        return fit(own), own

    (found, used), damping = fit_with_damping(attempt, mode)
    if damping.failures:
        log.info(f"For this model alone: {replace(damping.described(used.record), result='').lines[0]}")
    return found, used
