"""The `estimate` command: descriptive statistics and their tests, overall or by domain."""

from collections.abc import Sequence
from itertools import chain

import numpy as np
import polars as pl

from repweights.analysis.analysis import Analysis, Row, result_table, rows_of
from repweights.analysis.cases import Cases
from repweights.analysis.contrast import COMPARED, contrast_rows
from repweights.analysis.descriptive.nonlinear import Nonlinear, warn_of_extremes
from repweights.analysis.descriptive.quantiles import Quantile, linearized_quantiles, quantile_estimates
from repweights.analysis.descriptive.requests import pair_requests, quantile_request, ratio_request, ratio_splits
from repweights.analysis.descriptive.statistics import Finished, Request, Statistic, measure_in, statistics_of
from repweights.analysis.descriptive.taylor import COMPARISON, across_domains, comparison, taylor_se
from repweights.analysis.domains import Domains, domain_estimates, domains_of
from repweights.analysis.imputations import IMPUTED
from repweights.analysis.measures import Measure, replicate_estimates
from repweights.analysis.named_design import named_design
from repweights.analysis.one_unit import in_one_unit
from repweights.analysis.shares import share_interval
from repweights.design.file_design import FileDesign
from repweights.engine import memory
from repweights.engine.arrays import Floats, ratio
from repweights.messages import UsageError, listing, log
from repweights.option_values import split
from repweights.options import choice, column, columns, dashed, flag, option
from repweights.table.table import Table

STATISTICS = ("count", "total", "mean", "proportion", "ratio", "quantile", "sd", "correlation", "gini", "association")
NUMBERS = ("estimate", "se", "df", "lower", "upper", "n", "deff")
RESERVED = ("statistic", "variable", "level", "se_taylor", "df1", "p", IMPUTED, *NUMBERS, *COMPARISON)
ROW_BYTES = 900  # of a row of results, while the table is made


class Estimate(Analysis):
    """Estimate totals, means, proportions and more, with standard errors, confidence intervals and design effects.

    Example:
      repweights estimate sample_data/weights/raked.dta --mean insured,income \\
        --quantile income:0.5 --by region

    Common options: --count --total --mean --proportion --ratio --quantile --by --where --survey --weight
      --strata --psu --output

    In Python:
      weighted.analyse(rw.Estimate(mean=["insured", "income"], by=["region"]))
    """

    count: bool = flag("Estimate the size of the population, or of each domain.")
    total: Sequence[str] = columns("Estimate the totals of these columns.")
    mean: Sequence[str] = columns("Estimate the means of these columns.")
    proportion: Sequence[str] = columns("Estimate the share of each level of these columns.")
    ratio: Sequence[str] = option(
        "list", "A/B", "Estimate the ratio of two columns' totals.", names=lambda text: chain(*ratio_splits(text))
    )
    quantile: Sequence[str] = option(
        "list",
        "COL:0.5",
        "Estimate quantiles, with Woodruff intervals. 0.5 gives the median.",
        names=lambda text: quantile_request(text)[:1],
    )
    sd: Sequence[str] = columns("Estimate the standard deviations of these columns in the population.")
    correlation: Sequence[str] = option(
        "many", "A,B", "Estimate Pearson's correlation of two columns. Repeat the option for more pairs.", names=split
    )
    gini: Sequence[str] = columns("Estimate the Gini coefficients of these columns.")
    association: Sequence[str] = option(
        "many",
        "A,B",
        "Test whether two categorical columns are independent, by the Rao-Scott chi-squared test. Repeat the "
        "option for more pairs.",
        names=split,
    )
    by: Sequence[str] = columns("Give estimates for each domain (subgroup) that these columns form.")
    contrast: str | None = column(
        "Compare this column's groups in every domain. Each difference is the first group minus another."
    )
    interval: str = choice(
        ("t", "logit", "korn-graubard", "nchs", "kish"),
        "Choose the confidence interval for proportions, and for means of 0/1 columns.",
        "t",
    )
    taylor: bool = flag("Also give Taylor series standard errors, which treat the final weights as fixed.")
    strata: Sequence[str] = columns(
        "These columns hold the strata. If the file has no replicates, a jackknife is made from them. Otherwise "
        "they are used for --taylor and for degrees of freedom."
    )
    psu: Sequence[str] = columns("These columns hold the PSUs, which are used as --strata is.")
    fpc: str | None = column(
        "This column holds each stratum's sampling fraction or population count of PSUs, for the finite population "
        "correction in that jackknife or in --taylor."
    )

    def validate(self) -> None:
        super().validate()
        if not any(map(self.given, STATISTICS)):
            raise UsageError(f"say what to estimate, with any of {listing(map(dashed, STATISTICS))}.")
        self.needs("contrast", *STATISTICS[:-1])
        self.needs("fpc", "taylor", "strata", "psu")
        for text in self.ratio:
            if "/" not in text:
                raise UsageError(f"--ratio takes two columns as A/B, not '{text}'.")
        for text in self.quantile:
            quantile_request(text)
        pair_requests("--correlation", self.correlation)
        pair_requests("--association", self.association)

    def validate_with_replicates(self) -> None:
        self.needs("fpc", "taylor")

    def design_of(self, cases: Cases) -> FileDesign | None:
        if self.taylor:
            return cases.design or self._taylor_design(cases)
        return super().design_of(cases)

    def _taylor_design(self, cases: Cases) -> FileDesign:
        if cases.design and cases.design_is_named:
            return cases.design
        return named_design(cases, self.strata, self.psu, self.fpc, taylor=True)

    @property
    def has_totals(self) -> bool:
        return bool(self.count or self.total)

    @property
    def has_domains(self) -> bool:
        return bool(self.where or self.by or self.contrast)

    @property
    def has_only_amounts(self) -> bool:
        return set(filter(self.given, STATISTICS)) <= {"total", "ratio"}

    @property
    def names_compared(self) -> bool:
        """Whether a column says which statistic each difference is of. Beside --mean, only means are compared."""
        return bool(self.contrast and not self.mean)

    def uses(self, table: Table) -> list[str]:
        measured = [name for request in _requests(self, table) for name in request.columns]
        return measured + [table.resolve(name) for name in [*self.by, *filter(None, [self.contrast])]]

    def results(self, cases: Cases) -> pl.DataFrame:
        by = [cases.table.resolve(name) for name in [*self.by, *filter(None, [self.contrast])]]
        if len(set(by)) < len(by):
            raise UsageError("a column is named twice in --by and --contrast.")
        taylor = self._taylor_design(cases) if self.taylor else None
        domains = domains_of(cases, by, [*RESERVED, COMPARED] if self.names_compared else RESERVED)
        statistics = statistics_of(_requests(self, cases.table), domains)
        replicated = iter(_replicated(self, [one for one in statistics if not isinstance(one, Finished)], domains))
        rows: list[Row] = []
        compared = []
        for statistic in statistics:
            if isinstance(statistic, Finished):
                rows += statistic.rows
                continue
            own, values = _rows(self, statistic, next(replicated), domains, taylor)
            rows += own
            compared.append((measure_in(statistic), values))
        if self.contrast:
            rows += contrast_rows(compared, domains, self.confidence, means_only=bool(self.mean))
        return _table(self, rows, domains)


def _requests(options: Estimate, table: Table) -> list[Request]:
    """What is asked for, in the order of the results."""

    def each(statistic: str, names: Sequence[str]) -> list[Request]:
        return [Request(statistic, [table.resolve(name)]) for name in names]

    def pairs(statistic: str, option: str, texts: Sequence[str]) -> list[Request]:
        return [Request(statistic, list(map(table.resolve, pair))) for pair in pair_requests(option, texts)]

    return [
        *([Request("count")] if options.count else []),
        *each("total", options.total),
        *each("mean", options.mean),
        *each("proportion", options.proportion),
        *(Request("ratio", ratio_request(table, text)) for text in options.ratio),
        *(Request("quantile", [table.resolve(name)], share) for name, share in map(quantile_request, options.quantile)),
        *each("sd", options.sd),
        *pairs("correlation", "--correlation", options.correlation),
        *each("gini", options.gini),
        *pairs("rao_scott_f", "--association", options.association),
    ]


def _replicated(options: Estimate, statistics: Sequence[Statistic], domains: Domains) -> list[Floats]:
    """Each statistic's values, domains × weight columns. One pass serves all the totals and their ratios."""
    measures = [measure_in(statistic) for statistic in statistics]
    if options.interval != "t" and not options.proportion and not any(measure.is_share for measure in measures):
        raise UsageError(
            f"--interval {options.interval} has no effect without --proportion, or --mean of a 0/1 column."
        )
    _require_room(measures, domains)
    linear = [measure_in(one) for one in statistics if not isinstance(one, Nonlinear)]
    of_linear = iter(replicate_estimates(linear, domains.cases.weights) if linear else [])
    return [one.replicated() if isinstance(one, Nonlinear) else next(of_linear) for one in statistics]


def _require_room(measures: Sequence[Measure], domains: Domains) -> None:
    """Stop now if the estimates cannot fit in memory, since a library that runs out may abort with no message."""
    # Beside each measure's own array, these many are alive while one is worked on.
    arrays = len(measures) + (3 if all(measure.is_total for measure in measures) else 7)
    estimates = len(measures) * len(domains.cells)
    memory.require(
        8 * arrays * domains.everyone.domain_count * domains.cases.weights.columns + ROW_BYTES * estimates,
        f"{estimates:,} estimates in {len(domains.cells):,} domains",
        "Give --by columns with fewer levels, or take the domains in parts with --where.",
    )


def _rows(
    options: Estimate, statistic: Statistic, values: Floats, domains: Domains, taylor: FileDesign | None
) -> tuple[list[Row], Floats]:
    """One statistic's figures in each domain, from its `values` in every weight column, and the values to compare."""
    cases, confidence = domains.cases, options.confidence
    measure = measure_in(statistic)
    estimates = domain_estimates(domains, measure, values)
    n = np.ceil(cases.imputations.mean(measure.sizes(cases.weights.full)))
    compared = values
    if isinstance(statistic, Quantile):
        shares = estimates
        estimates, (lower, upper) = quantile_estimates(statistic, shares, domains, confidence)
        compared = linearized_quantiles(estimates, shares)
        figures = estimates.figures(confidence) | {"n": n, "lower": lower, "upper": upper}
    else:
        srs_variance = measure.srs_variance(cases.weights.full)
        srs_variance = np.where(srs_variance > (1e-13 * estimates.points) ** 2, srs_variance, 0)
        deff = ratio(estimates.se**2, cases.imputations.mean(srs_variance), np.nan)
        figures = estimates.figures(confidence) | {"n": n, "deff": deff}
    if isinstance(statistic, Nonlinear):
        warn_of_extremes(statistic, estimates, domains)
    if measure.is_share:
        figures["lower"], figures["upper"] = share_interval(
            options.interval, confidence, measure, estimates, n, domains
        )
    if taylor:
        blank = np.isnan(estimates.points) | in_one_unit(cases, measure, values)
        linearized = measure if isinstance(statistic, Nonlinear) else statistic
        se = np.where(blank, np.nan, taylor_se(taylor, linearized, cases.weights.full, confidence))
        figures |= comparison(se, estimates, confidence)
        if len(domains.cells) > 1:
            log.info(across_domains(measure.title, figures))
    head = {"statistic": measure.statistic, "variable": measure.variable or None, "level": measure.level}
    return rows_of([head | domains.levels(at) for at in range(len(domains.cells))], figures), compared


def _table(options: Estimate, rows: Sequence[Row], domains: Domains) -> pl.DataFrame:
    numbers = list(NUMBERS)
    if options.taylor:
        numbers += ["se_taylor", *COMPARISON]
    if options.contrast or options.association:
        numbers += ["df1", "p"]
    if domains.cases.imputations.count > 1:
        numbers.append(IMPUTED)
    table = result_table(rows, ["statistic", "variable", *domains.headings, "level"], numbers)
    return table.hstack(result_table(rows, [COMPARED], [])) if options.names_compared else table
