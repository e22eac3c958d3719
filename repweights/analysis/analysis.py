"""What every analysis shares: its options, the choice of its rows, and the shape of its table."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
import polars as pl

from repweights.analysis.cases import Cases, complete_cases, implicate_cases, plausible_cases
from repweights.analysis.centring import warn_if_rows_off_centre
from repweights.analysis.named_design import SHOW_COMBINED_PSUS, named_design
from repweights.analysis.plausible import plausible_request
from repweights.analysis.unequal_units import warn_of_unequal_units
from repweights.columns.levels import levels_of
from repweights.columns.where import validate_where, where_option
from repweights.design.file_design import FileDesign
from repweights.diagnostics import BALANCE, recall, warn
from repweights.engine.arrays import Floats
from repweights.engine.weights import Weights
from repweights.messages import UsageError, log
from repweights.options import Options, choice, column, columns, flag, option
from repweights.record.record import Record
from repweights.table.names import IMPUTED_SUFFIX
from repweights.table.table import Table

Row = dict[str, object]


class Analysis(Options):
    where: Sequence[str] = where_option(
        "Analyse only this subpopulation, while keeping the whole design for standard errors. Repeat the option to "
        "require several conditions."
    )
    plausible: Sequence[str] = option(
        "many",
        "NAME=COLS",
        "Let NAME stand for these plausible values, and combine their results by Rubin's rules. In COLS, * matches "
        "any characters.",
        names=lambda text: plausible_request(text)[1],
    )
    implicates: str | None = column(
        "This column numbers the imputations that are stacked in the file. Their results are combined by Rubin's rules."
    )
    plausible_variance: str | None = choice(
        ("all", "first"), "Average the sampling variances of all the imputations (default), or take the first's."
    )
    confidence: float = option("float", "P", "Give intervals at this confidence level.", 0.95)
    effective_df: bool = flag(
        "Allow for PSUs that are very unequal in weight, by giving intervals and tests fewer degrees of freedom."
    )
    strata: Sequence[str] = columns(
        "These columns hold the strata. If the file has no replicates, a jackknife is made from them. Otherwise "
        "they are used for degrees of freedom."
    )
    psu: Sequence[str] = columns("These columns hold the PSUs, which are used as --strata is.")
    fpc: str | None = column(
        "For that jackknife, this column holds each stratum's sampling fraction or population count of PSUs."
    )

    def validate(self) -> None:
        if not 0.5 <= self.confidence < 1:
            raise UsageError(f"--confidence is a proportion such as 0.95, not {self.confidence:g}.")
        validate_where(self.where)
        self.at_most_one("plausible", "implicates")
        self.needs("plausible_variance", "plausible", "implicates")
        for text in self.plausible:
            plausible_request(text)

    def validate_with_replicates(self) -> None:
        """Refuse the options that can take no effect once the file is found to have replicates."""
        if self.fpc:
            raise UsageError(
                "the file has replicates, so --fpc, which is for a jackknife, has no effect. Leave it out."
            )

    def design_of(self, cases: Cases) -> FileDesign | None:
        """The file's recorded design, or else the one that --strata and --psu name beside its replicates."""
        if not (self.strata or self.psu):
            if self.has_domains and not cases.design:
                log.info(
                    "A domain's df is the number of replicates in which its estimate changes. To count its PSUs "
                    "instead, give --strata and --psu"
                )
            return cases.design
        if cases.design:
            raise UsageError(
                "--strata and --psu have no effect, since the file's design record already names its strata and "
                "PSUs. Leave them out."
            )
        return named_design(cases, self.strata, self.psu, None, taylor=False)

    def design_settings(self) -> dict[str, Any]:
        """The options for the strata, PSUs and fpc that were given."""
        return {name: value for name, value in self.settings().items() if name in ("strata", "psu", "fpc")}

    def without_design(self) -> Self:
        return replace(self, strata=(), psu=(), fpc=None)

    @property
    def has_totals(self) -> bool:
        return False

    @property
    def has_only_amounts(self) -> bool:
        """Whether it gives only totals and their ratios."""
        return False

    @property
    def has_domains(self) -> bool:
        return bool(self.where)

    def uses(self, table: Table) -> list[str]:
        """The columns that are analysed, as the table spells them."""
        raise NotImplementedError

    def results(self, cases: Cases) -> pl.DataFrame:
        raise NotImplementedError


def run_analysis(options: Analysis, table: Table, weights: Weights, record: Record) -> pl.DataFrame:
    """The table of results."""
    return options.results(cases_for(options, table, weights, record))


def cases_for(options: Analysis, table: Table, weights: Weights, record: Record) -> Cases:
    """Choose an analysis's rows and imputations, and give the warnings that hold whatever it estimates."""
    # Balanced groups take variance from totals, and from means only where the rows differ in the balanced column.
    balance_matters = options.has_totals or _balance_varies(table, weights, record)
    recall(one for one in record.warnings if balance_matters or one.topic != BALANCE)
    warn_if_rows_off_centre(record, weights)
    live = np.flatnonzero(weights.live)
    whole = Cases(table, table, weights, record, FileDesign.of_record(table, record.design), options.where, live, live)
    whole = replace(
        whole, design=options.design_of(whole), design_is_named=not whole.design, effective_df=options.effective_df
    )
    if whole.effective_df and whole.design is None:
        way_out = SHOW_COMBINED_PSUS if record.design.samples else "Give --strata and --psu."
        raise UsageError(f"--effective-df needs each row's PSU, and the file does not show them. {way_out}")
    if options.plausible:
        cases = plausible_cases(whole, options.uses, options.plausible)
    elif options.implicates:
        cases = implicate_cases(whole, options.uses, options.implicates)
        if options.has_totals:
            _warn_of_shared_controls(table, weights, record, table.resolve(options.implicates))
    else:
        cases = complete_cases(whole, options.uses)
    _warn_of_imputed_values(table, record, [*options.uses(cases.table), *cases.where_columns])
    # A sample that is drawn by size has unequal weights on purpose, so that its PSUs add alike to such amounts.
    if not options.has_only_amounts:
        warn_of_unequal_units(cases)
    if options.plausible_variance == "first":
        cases = replace(cases, imputations=replace(cases.imputations, first_only=True))
    return cases


def _warn_of_imputed_values(table: Table, record: Record, used: Sequence[str]) -> None:
    """A step fills blanks from donors who are alike only in the weighting variables, and not in the answers."""
    for name in record.imputed_columns:
        copy = table.find(name + IMPUTED_SUFFIX)
        if copy in used:
            warn(
                f"the values filled into '{copy}' are for weighting only. They were drawn without regard to the other "
                "answers, so estimates that use them may be biased, and standard errors leave out their error.",
                f"Use '{name}'.",
            )


def _warn_of_shared_controls(table: Table, weights: Weights, record: Record, implicates: str) -> None:
    """Controls that the stacked rows met together leave each implicate with a fraction of the population."""
    codes = levels_of(table, implicates).codes
    separately = np.zeros(len(table), dtype=bool)  # the rows whose last totals were their own implicate's
    together = np.zeros(len(table), dtype=bool)
    for applied in record.history:
        step = applied.step
        rows = applied.rows(table, np.flatnonzero(weights.live))
        # Shares keep the sums that an earlier step gave.
        changes_nothing = separately[rows].all() and np.isclose(*step.effect.sum)
        if not step.has_controls or changes_nothing:
            continue
        is_separate = step.separates(implicates) or len(np.unique(codes[rows])) == 1
        separately[rows] = is_separate
        # Where samples cannot be told apart, one's step does not make up for another's.
        together[rows] = (not is_separate) | (together[rows] & (applied.part.marks is None))
    if together.any():
        warn(
            "the implicates met their controls together, so each may stand for a fraction of the population, and "
            "counts and totals would be that fraction of the truth.",
            f"Give controls for each value of '{implicates}'. If each was weighted as a file of its own, give combine "
            "a --source to show that.",
        )


def _balance_varies(table: Table, weights: Weights, record: Record) -> bool:
    """Whether rows with weight differ in a --balance column, so that means lose variance as totals do."""
    if not any(one.topic == BALANCE for one in record.warnings):
        return False
    names = filter(table.find, record.balanced_columns)
    return any(np.ptp(levels_of(table, name).codes[weights.live]) > 0 for name in names)


def rows_of(heads: Sequence[Mapping[str, object]], figures: Mapping[str, Floats]) -> list[Row]:
    """Each head, followed by its own value from each column of figures."""
    return [{**head, **{name: values[at] for name, values in figures.items()}} for at, head in enumerate(heads)]


def result_table(rows: Sequence[Row], text: Sequence[str], numbers: Sequence[str]) -> pl.DataFrame:
    columns = [pl.Series(name, [row.get(name) for row in rows], dtype=pl.String) for name in text]
    for name in numbers:
        values = np.array([row.get(name) for row in rows], dtype=np.float64)
        whole = name in ("df", "df1", "n", "wald_df1", "wald_df2") and not np.nan_to_num(values % 1).any()
        column = pl.Series(name, values, nan_to_null=True)
        columns.append(column.cast(pl.Int64) if whole else column)
    return pl.DataFrame(columns)
