"""What `logit` and `regress` share: the rows of a model, its fit in each imputation, its tests and its table."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl

from repweights.analysis.analysis import Row, result_table, rows_of
from repweights.analysis.cases import Cases
from repweights.analysis.centring import warn_if_off_centre
from repweights.analysis.damped import fit_damped
from repweights.analysis.df import joint_df, limits_of, moved_by
from repweights.analysis.imputations import IMPUTED
from repweights.analysis.inference import Replicated, SingularCovariance
from repweights.analysis.rare_terms import warn_of_groups_in_one_unit
from repweights.analysis.unequal_units import warn_of_joint_tests
from repweights.columns.terms import ModelMatrix, model_matrix, parse_terms, terms_option, variables_of
from repweights.diagnostics import warn
from repweights.engine.arrays import Codes, Floats, Mask
from repweights.engine.weights import Weights
from repweights.messages import DataError, FitFailure, log
from repweights.table.table import Table

NUMBERS = ("estimate", "se", "df", "lower", "upper", "p")
MANY_COEFFICIENTS = 100
JOINT_TEST = ("wald_f", "wald_df1", "wald_df2", "wald_p")


@dataclass(frozen=True)
class Fit:
    """A model in one imputation."""

    betas: Floats  # coefficients × weight columns
    weights: Weights  # the weights with which it was fitted
    influence: Callable[[int], Floats]  # the rows' linearized values for a coefficient
    goodness: float  # -2 log-likelihood, or R²
    added_covariance: Floats | None = None  # any that the replicates do not show


# Fits a model to the rows of one imputation, whose number it is given last.
Fitter = Callable[[Cases, ModelMatrix, Codes, int], Fit]


@dataclass(frozen=True)
class Regression:
    """A model whose imputations have been pooled."""

    model: ModelMatrix
    betas: Replicated  # on the model's residual df
    design_df: float  # of its rows
    goodness: float

    def rows(self, confidence: float) -> list[Row]:
        """A row for each coefficient. The first of a term that has several holds their joint test."""
        names = self.model.names
        rows = rows_of([{"term": name} for name in names], self.betas.figures(confidence) | {"p": self.betas.p})
        for term, span in self.model.terms.items():
            if span.stop - span.start > 1:
                rows[span.start] |= _joint_test(term, self.betas.combined(np.eye(len(names))[span]), self.design_df)
        return rows

    def table(self, rows: Sequence[Row], of_terms: Sequence[str], goodness: str) -> pl.DataFrame:
        """The results, with a model's own columns `of_terms`, and one of this name for its `goodness`."""
        numbers = [*NUMBERS, *of_terms, *JOINT_TEST, goodness]
        if self.betas.imputations.count > 1:
            numbers.append(IMPUTED)
        return result_table([rows[0] | {goodness: self.goodness}, *rows[1:]], ["term"], numbers)


def covariates_option() -> Any:
    return terms_option(
        "List the covariates, with commas between them. C(COL) makes a column categorical, N(COL) makes it numeric, "
        "and A:B is an interaction.",
        required=True,
    )


def covariates(table: Table, terms: Sequence[str]) -> list[str]:
    return [variable.column for variable in variables_of(parse_terms(table, terms))]


def complete_rows(cases: Cases, terms: Sequence[str], has_outcome: Mask) -> Codes:
    """The rows that have the outcome and every covariate."""
    rows: Codes = cases.rows[has_outcome[cases.rows]]
    for variable in variables_of(parse_terms(cases.table, terms)):
        rows = variable.present(cases.table, rows)
    return rows


def regression(cases: Cases, terms: Sequence[str], rows: Codes, fitter: Fitter, damp: str | None) -> Regression:
    """Fit a model to the complete `rows`, in every imputation and replicate."""
    if len(rows) < len(cases.rows):
        warn(f"{cases.counted(len(cases.rows) - len(rows))} with a missing outcome or covariate left out.")
    parsed = parse_terms(cases.table, terms)
    model = model_matrix(cases.table, parsed, rows)
    if len(model.names) > MANY_COEFFICIENTS:
        _require_df(model, cases.record.df or 0)  # before a long fit, which would fail for some rare level
    by_imputation = [cases.of_imputation(rows, number) for number in range(cases.imputations.count)]

    def fit_each(damped: Cases) -> list[Fit]:
        return [_fit(fitter, damped, model, rows, own, number) for number, own in enumerate(by_imputation)]

    fits, damped = fit_damped(cases, damp, fit_each)
    warn_of_groups_in_one_unit(cases, parsed, rows)
    cases = damped
    for_variance = fits[:1] if cases.imputations.first_only else fits
    pairs = zip(for_variance, by_imputation, strict=False)
    design_df = min(joint_df(cases.record, cases.design, cases.in_file(rows[own]), fit.betas) for fit, own in pairs)
    _require_df(model, design_df)
    warn_of_joint_tests(cases, {term: span.stop - span.start for term, span in model.terms.items()})
    values = np.stack([fit.betas for fit in fits], axis=1).reshape(-1, cases.weights.columns)
    moved = np.atleast_2d(moved_by(values).any(axis=0))
    limits = limits_of(cases, cases.in_file(rows), np.zeros_like(rows), moved)
    betas = Replicated.of(
        values, cases.record.coefficients, design_df + 1 - len(model.names), cases.imputations, limits
    )
    if added := [fit.added_covariance for fit in for_variance if fit.added_covariance is not None]:
        betas = replace(betas, added_covariance=np.mean(added, axis=0))
    return Regression(model, betas, design_df, float(np.mean([fit.goodness for fit in fits])))


def needs_replicates(cases: Cases, imputation: int) -> bool:
    """Whether this imputation's sampling variance is used."""
    return imputation == 0 or not cases.imputations.first_only


def _require_df(model: ModelMatrix, df: float) -> None:
    if len(model.names) <= df:
        return
    way_out = "Use fewer terms."
    term, span = max(model.terms.items(), key=lambda item: item[1].stop - item[1].start)
    if span.stop - span.start > 1:
        measure = term.replace("C(", "N(")
        way_out += (
            f" {term} has {span.stop - span.start} of the coefficients. Merge its levels or, if it is a numeric "
            f"variable, write {measure}."
        )
    raise DataError(
        f"the covariance is singular: the model has {len(model.names)} coefficients, but the design gives its rows "
        f"only {df:g} df. " + way_out
    )


def _fit(fitter: Fitter, cases: Cases, model: ModelMatrix, rows: Codes, own: Codes, imputation: int) -> Fit:
    """Fit the model at one imputation's `own` positions in the rows, and name it in any failure."""
    place = f"with {cases.imputations.names[imputation]}, " if cases.imputations.names else ""
    try:
        if not len(own):
            raise DataError("no row has complete data. Check --where, and the missing values.")
        fit = fitter(cases, model.on(own), rows[own], imputation)
    except FitFailure as failure:
        failure.cause = place + failure.cause
        raise
    except DataError as error:
        raise DataError(f"{place}{error}") from None
    if imputation == 0:
        warn_if_off_centre(
            cases.record,
            fit.weights,
            Replicated.of(fit.betas, cases.record.coefficients),
            lambda at: f"the coefficient of {model.names[at]}",
            lambda at: (cases.in_file(rows[own]), fit.influence(at)),
        )
    return fit


def _joint_test(term: str, betas: Replicated, design_df: float) -> dict[str, float]:
    """Test that all of a term's coefficients are zero."""
    try:
        test = betas.wald_test(design_df)
    except SingularCovariance:
        warn(f"the coefficients of {term} do not vary separately in the replicates, so it has no joint test.")
        return {}
    log.info(f"  {term}: F = {test.f:.4g} on {test.df1} and {test.df2:.4g} df, p = {test.p:.3g}")
    return {"wald_f": test.f, "wald_df1": test.df1, "wald_df2": test.df2, "wald_p": test.p}
