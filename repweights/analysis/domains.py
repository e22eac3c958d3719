"""The domains that --by makes, the answers that their rows hold, and the estimates in them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import polars as pl

from repweights.analysis.cases import Cases
from repweights.analysis.centring import warn_if_off_centre
from repweights.analysis.df import degrees_of_freedom, limits_of, moved_by
from repweights.analysis.few_respondents import warn_of_few_respondents, with_few_respondents
from repweights.analysis.inference import Replicated
from repweights.analysis.measures import Measure
from repweights.analysis.one_unit import in_one_unit, mostly_in_one_unit, seem_in_one_unit
from repweights.columns.levels import Cells, cells_of, levels_of
from repweights.columns.non_answers import is_non_answer
from repweights.diagnostics import warn
from repweights.engine.arrays import Codes, Floats, Mask
from repweights.messages import DataError, listing, log, replicate_names
from repweights.shell import missing_option
from repweights.table.spelling import level_key
from repweights.table.table import Table

WHY_UNDEFINED = {
    "value": "it gave NaN, as it may for missing answers",
    "sd": "it has only one row",
    "correlation": "a column does not vary",
    "gini": "every amount is zero",
}


class NoAnswers(DataError):
    """A column is blank on every row of the analysis."""


@dataclass(frozen=True)
class Domains:
    cases: Cases
    cells: Cells
    rows: Codes  # of the cases' table, that are in a domain
    everyone: Measure  # the count of those rows, from which other measures are made
    headings: Sequence[str]  # of the --by columns, in a table of results

    def named(self, marked: Mask) -> str:
        return listing(np.flatnonzero(marked), 8, "; ", self.cells.describe)

    def effective_rows(self, measure: Measure) -> Floats:
        """Kish's effective sample size in each domain."""
        return self.cases.imputations.mean(measure.effective_rows(self.cases.weights.full))

    def levels(self, domain: int) -> dict[str, str]:
        triples = zip(self.headings, self.cells.factors, self.cells.levels[domain], strict=True)
        return {name: factor.names[code] for name, factor, code in triples}


class Footing(NamedTuple):
    """What the rows that answered can support in each domain, whatever their answers are."""

    sizes: Codes  # the rows with weight, in each domain and imputation
    seem_in_one_unit: Mask
    mostly_in_one_unit: Mask
    have_few_respondents: Mask

    @classmethod
    def of(cls, cases: Cases, measure: Measure) -> "Footing":
        sizes = measure.sizes(cases.weights.full)
        together = seem_in_one_unit(cases, measure, among=cases.imputations.mean(sizes) > 0)
        return cls(sizes, together, mostly_in_one_unit(cases, measure), with_few_respondents(cases, measure))


def domains_of(cases: Cases, by: Sequence[str], reserved: Sequence[str]) -> Domains:
    """The domains that the `by` columns make. A column with a `reserved` name is headed by_NAME."""
    rows = cases.rows
    for name in by:
        levels = levels_of(cases.table, name)
        known = levels.codes[rows] >= 0
        if not known.any():
            raise DataError(f"'{name}' is missing on every row that has weight, so every domain is empty.")
        if not known.all():
            warn(f"{cases.counted(int((~known).sum()))} with no '{name}' belong to no domain.")
            rows = rows[known]
        empty = np.flatnonzero(np.bincount(levels.codes[rows], minlength=len(levels.names)) == 0)
        if len(empty) and len(cases.rows) == len(cases.everyone):
            shown = listing(f"{name}={levels.describe(code)}" for code in empty.tolist())
            warn(f"these domains are empty, since none of their rows has weight: {shown}.")
    cells = cells_of(cases.table, by, rows)
    count = len(cells) * cases.imputations.count
    everyone = Measure("count", "", cases.in_file(rows), cases.crossed(rows, cells.codes), count, np.ones(len(rows)))
    return Domains(cases, cells, rows, everyone, [f"by_{name}" if name in reserved else name for name in by])


def named_with_replicates(describe: Callable[[int], str], marked: Mask) -> str:
    """The cells that are marked in any weight column, each with those columns."""
    cells = np.flatnonzero(marked.any(axis=1))
    return listing(cells, 8, "; ", lambda at: f"{describe(at)} in {replicate_names(np.flatnonzero(marked[at]))}")


def measure_of(statistic: str, names: Sequence[str], domains: Domains) -> Measure:
    """A statistic of the numbers in one column or two, over the rows that answered."""
    table, rows = domains.cases.table, domains.rows
    values = [amounts(table, name, rows, added=statistic != "quantile")[rows] for name in names]
    answered = ~np.isnan(sum(values))
    variable = ("/" if statistic == "ratio" else ",").join(map(table.resolve, names))
    measure = among_answers(domains, answered, variable)
    if not answered.all():
        values = [one[answered] for one in values]
    return replace(measure, statistic=statistic, variable=variable, y=values[0], x=values[1] if names[1:] else None)


def amounts(table: Table, name: str, rows: Codes, added: bool = True) -> Floats:
    """A column that must be a measure on these rows, with NaN for no answer. If only ranked, it is not `added`."""
    if _has_only_words(table, name, rows) and table.is_text(name) and levels_of(table, name).codes[rows].max() >= 0:
        raise DataError(
            f"'{name}' is text, so it cannot be analysed as a number. Use estimate --proportion for its levels."
        )
    if added:
        _warn_of_added_codes(table, table.resolve(name), rows)
    return table.numbers(name, rows, blanks=True)


def among_answers(domains: Domains, answered: Mask, name: str) -> Measure:
    """The count of the rows that answered."""
    cases, everyone = domains.cases, domains.everyone
    if not answered.any():
        among = " and meets --where" if cases.where else ""
        raise NoAnswers(f"'{name}' is missing on every row that has weight{among}, so there is nothing to estimate.")
    if answered.all():
        return everyone
    log.info(f"{name}: {cases.counted(int((~answered).sum()))} with no answer left out")
    return replace(everyone, rows=everyone.rows[answered], domain=everyone.domain[answered], y=everyone.y[answered])


def domain_estimates(domains: Domains, measure: Measure, values: Floats) -> Replicated:
    """A measure's `values` in every weight column, with their df. Whatever is blank or doubtful is warned of."""
    footing = Footing.of(domains.cases, measure)
    estimates = estimates_on(footing, domains, measure, values)
    varies = estimates.se > 0
    if (few := footing.have_few_respondents & varies).any():
        warn_of_few_respondents(domains.cases, measure.title, domains.named(few))
    if (mostly := footing.mostly_in_one_unit & varies).any():
        warn(
            f"{measure.title} has over half of its weight in one PSU in {domains.named(mostly)}, so its SE may be far "
            "too large or too small.",
            "Use larger domains, or publish only the interval from --effective-df.",
        )
    return estimates


def estimates_on(footing: Footing, domains: Domains, measure: Measure, values: Floats) -> Replicated:
    """Do the work of `domain_estimates`, but leave the caller to speak of small domains, which a table marks."""
    cases = domains.cases
    sizes = footing.sizes
    has_rows = with_rows(cases, measure, sizes)
    values = np.where(has_rows[:, None], values, np.nan)
    one_unit = in_one_unit(cases, measure, values, has_rows)
    _warn_of_gaps(measure, domains, values, sizes, one_unit)
    df = degrees_of_freedom(cases.record, cases.design, measure.rows, measure.domain, values)
    limits = limits_of(cases, measure.rows, measure.domain, moved_by(values))
    df[one_unit] = 0
    values[one_unit, 1:] = np.nan
    estimates = Replicated.of(values, cases.record.coefficients, df, cases.imputations, limits)
    if (together := footing.seem_in_one_unit & (estimates.se > 0)).any():
        warn(
            f"the weights of the rows move together in {domains.named(together)}, as they do within one PSU. The "
            f"replicates then show little of the variance in {measure.variable}, and its SEs may be far too small.",
            "Use larger domains.",
        )

    def describe(at: int) -> str:
        place = domains.cells.describe(at // cases.imputations.count)
        return f"{measure.title} in {place}" if domains.cells.factors else measure.title

    residuals = partial(measure.residuals, cases.weights.full)
    warn_if_off_centre(cases.record, cases.weights, estimates, describe, residuals)
    return estimates


def with_rows(cases: Cases, measure: Measure, sizes: Codes) -> Mask:
    """The domains that have an estimate, from the `sizes` that count their rows in each imputation."""
    if measure.is_total:
        # An imputation that puts no one in a domain has a total there, of zero.
        return cases.imputations.mean(sizes).repeat(cases.imputations.count) > 0
    return sizes > 0


def _warn_of_gaps(measure: Measure, domains: Domains, values: Floats, sizes: Codes, one_unit: Mask) -> None:
    """Say why any estimate or SE is blank. `sizes` count each domain's rows in each imputation."""
    title = measure.title
    imputations = domains.cases.imputations
    fewest, most = imputations.split(sizes).min(axis=1), imputations.split(sizes).max(axis=1)
    blank = np.isnan(imputations.mean(values[:, 0]))
    if (empty := most == 0).any():
        warn(f"{title} has no estimate in these empty domains: {domains.named(empty)}.")
    if (emptied := blank & (fewest == 0) & ~empty).any():
        warn(f"{title} has no estimate in {domains.named(emptied)}, which some imputation leaves empty.")
    if (no_denominator := blank & (fewest > 0)).any():
        cause = WHY_UNDEFINED.get(measure.statistic, "its denominator is zero")
        warn(f"{title} is undefined, since {cause}, in {domains.named(no_denominator)}.")
    undefined = imputations.in_any(np.isnan(values)) & ~blank[:, None]
    if undefined.any():
        places = named_with_replicates(domains.cells.describe, undefined)
        warn(f"{title} is undefined for {places}, so its SE is left blank.", "Use larger domains.")
    if (constant := imputations.in_any(one_unit) & ~undefined.any(axis=1) & ~blank).any():
        warn(
            f"{title} is the same in every replicate in {domains.named(constant)}, which lies within one unit. Its "
            "variance cannot be estimated, so its SE and interval are left blank.",
            "Use larger domains.",
        )


def _has_only_words(table: Table, name: str, rows: Codes) -> bool:
    """Whether no answer at all is a number. One stray word among numbers gets a message with its row."""
    first = table.values(name).gather(rows[:100])
    if first.dtype == pl.String and first.cast(pl.Float64, strict=False).is_finite().any():  # which spares a long pass
        return False
    return bool(np.isnan(table.numbers(name, rows[:0])[rows]).all())


def _warn_of_added_codes(table: Table, name: str, rows: Codes) -> None:
    """Most of a category's values have labels. A measure may have a few, such as '89 or older'."""
    if not table.info(name).labelled:
        return
    levels = levels_of(table, name)
    codes = [int(code) for code in np.unique(levels.codes[rows]) if code >= 0]
    keys = [level_key(levels.names[code]) for code in codes]
    worded = [code for code, key in zip(codes, keys, strict=True) if level_key(levels.label(code)) != key]
    if 2 * len(worded) > len(codes) and not set(keys) <= {"0", "1"}:
        warn(
            f"'{name}' is a labelled category, and its codes are added up as if they were amounts: "
            f"{listing(worded, 3, show=levels.describe)}.",
            f"For its shares give estimate --proportion {name}, and for its counts --count --by {name}.",
        )
    elif non_answers := [code for code in worded if is_non_answer(levels.label(code))]:
        missing = missing_option(name, (levels.names[code] for code in non_answers))
        warn(
            f"'{name}' has codes for no answer, which are counted as amounts: "
            f"{listing(non_answers, 4, show=levels.describe)}.",
            f"Give {missing}.",
        )
