"""The questions of a table: each one's shares or mean in every group, and the test that the groups differ."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from repweights.analysis.association import association_tests
from repweights.analysis.cases import Cases
from repweights.analysis.comparison import Comparison
from repweights.analysis.contrast import CONTROLLED
from repweights.analysis.counts import CellCounts
from repweights.analysis.crosstab.figures import Cell, Name, Question, Test
from repweights.analysis.crosstab.precision import DOUBTFUL, table_cells
from repweights.analysis.df import limits_of
from repweights.analysis.domains import Domains, Footing, among_answers, domains_of, measure_of
from repweights.analysis.inference import SingularCovariance
from repweights.analysis.measures import replicate_estimates
from repweights.analysis.one_unit import lie_in_one_unit
from repweights.analysis.unequal_units import warn_of_joint_tests
from repweights.columns.levels import Levels, levels_of
from repweights.diagnostics import collected, warn
from repweights.engine.arrays import Codes, ratio, scatter

MEAN = Name(None, "Mean")
PERCENT = Name(None, "Percent")


@dataclass(frozen=True)
class Category:
    """A column whose levels are the lines or the groups of a table."""

    levels: Levels
    shown: Codes  # the levels that some row of the table has, in the table's order

    @property
    def column(self) -> str:
        return self.levels.column

    @property
    def names(self) -> list[Name]:
        """The levels, with their codes too where labels are alike."""
        labels = [self.levels.label(code).strip() for code in self.shown]
        return [
            Name(self.levels.names[code], label if label and labels.count(label) == 1 else self.levels.describe(code))
            for code, label in zip(self.shown, labels, strict=True)
        ]

    def places(self, rows: Codes) -> Codes:
        """Each row's place among the levels shown, or -1 for a blank."""
        place = scatter(self.shown, np.arange(len(self.shown)), len(self.levels.names) + 1, -1)
        return place[self.levels.codes[rows]]


@dataclass(frozen=True)
class Tabulator:
    """Works out questions for the rows of one domain of --by, whose columns serve only to name it in warnings."""

    cases: Cases
    by: Sequence[str]
    groups: Category | None
    confidence: float

    def shares(self, name: Name, answers: Category, percent: str) -> Question:
        groups = self.groups
        height = len(answers.shown)
        n = self._sizes(answers.column)
        cells = [[Cell()] * len(n) for _ in range(height)]
        whole = self._whole if percent == "column" else self._grouped
        if not sum(n[1:]) and (percent != "column" or not n[0]):
            self._warn_of_no_answers(name)
            return Question(name, "proportion", True, answers.names, cells, [0] * len(n))
        counts = CellCounts.of(self.cases, [answers.column, groups.column] if groups else [answers.column])
        if percent != "row":
            for line, (cell,) in enumerate(self._shares(counts, whole, answers.column, answers.places, height)):
                cells[line][0] = cell
        if groups is None or not sum(n[1:]):
            return Question(name, "proportion", True, answers.names, cells, n)
        if answers.column == groups.column:
            cells = _by_itself([line[0] for line in cells], n, percent)
            return Question(name, "proportion", True, answers.names, cells, n)
        width = len(groups.shown)
        if percent == "column":
            for line, own in enumerate(self._shares(counts, self._by_group, answers.column, answers.places, height)):
                cells[line][1:] = _placed(own, self._by_group, groups)
        elif percent == "row":
            by_answer = self._domains(self._with(groups.column, answers.column), answers.column)
            of_groups = self._shares(counts, by_answer, groups.column, groups.places, width)
            for line, across in enumerate(zip(*(_placed(own, by_answer, answers) for own in of_groups), strict=True)):
                cells[line] = [Cell(1.0 if across[0].n else np.nan, n=across[0].n), *across]
        else:

            def crossed(rows: Codes) -> Codes:
                return np.where(answers.places(rows) >= 0, answers.places(rows) * width + groups.places(rows), -1)

            for at, (cell,) in enumerate(self._shares(counts, whole, answers.column, crossed, height * width)):
                cells[at // width][1 + at % width] = cell
        if percent != "column":
            n[0] = int(max(line[0].n for line in cells) if percent == "total" else sum(line[0].n for line in cells))
        return Question(name, "proportion", True, answers.names, cells, n, self._association(counts, answers, groups))

    def mean(self, name: Name, column: str, is_share: bool) -> Question:
        n = self._sizes(column)
        cells = [Cell()] * len(n)
        test = None
        if n[0]:
            cells[:1] = self._means(self._whole, column, is_share)
        else:
            self._warn_of_no_answers(name)
        if self.groups and sum(n[1:]):
            cells[1:] = _placed(self._means(self._by_group, column, is_share), self._by_group, self.groups)
            test = self._equal_means(column, self.groups, cells[1:])
        return Question(name, "mean", is_share, [PERCENT if is_share else MEAN], [cells], n, test)

    @cached_property
    def _whole(self) -> Domains:
        return self._domains(self.cases.rows)

    @cached_property
    def _grouped(self) -> Domains:
        """The rows that are in some group, as one domain."""
        return self._domains(self._with(self.groups.column)) if self.groups else self._whole

    @cached_property
    def _by_group(self) -> Domains:
        assert self.groups is not None
        return self._domains(self._with(self.groups.column), self.groups.column)

    def _domains(self, rows: Codes, *columns: str) -> Domains:
        return domains_of(replace(self.cases, rows=rows), [*self.by, *columns], ())

    def _with(self, *columns: str) -> Codes:
        """The rows that have a value in each of these columns."""
        rows = self.cases.rows
        for column in columns:
            rows = rows[levels_of(self.cases.table, column).codes[rows] >= 0]
        return rows

    def _sizes(self, column: str) -> list[int]:
        """The rows that have weight and an answer: in all, and then in each group."""
        rows = self._with(column)
        rows = rows[self.cases.weights.full[self.cases.in_file(rows)] > 0]
        sizes = [len(rows)]
        if self.groups:
            sizes += np.bincount(self.groups.places(rows) + 1, minlength=len(self.groups.shown) + 1)[1:].tolist()
        return [-(-size // self.cases.imputations.count) for size in sizes]

    def _shares(
        self, counts: CellCounts, domains: Domains, column: str, kind_of: Callable[[Codes], Codes], kinds: int
    ) -> list[list[Cell]]:
        """For each kind of row, its share of each domain."""
        kind = kind_of(domains.rows)
        answers = replace(among_answers(domains, kind >= 0, column), statistic="proportion", variable=column)
        counts = counts.of_rows(domains.rows[kind >= 0])
        kind = kind[kind >= 0]
        count = answers.domain_count
        totals = counts.merged(kind * count + answers.domain, kinds * count).reshape(kinds, count, -1)
        shares = ratio(totals, totals.sum(axis=0), np.nan)
        footing = Footing.of(self.cases, answers)
        return [
            table_cells(
                footing, domains, replace(answers, y=(kind == at) * 1.0), values, self.confidence, is_share=True
            )
            for at, values in enumerate(shares)
        ]

    def _means(self, domains: Domains, column: str, is_share: bool) -> list[Cell]:
        measure = measure_of("mean", [column], domains)
        (values,) = replicate_estimates([measure], self.cases.weights)
        return table_cells(Footing.of(self.cases, measure), domains, measure, values, self.confidence, is_share)

    def _association(self, counts: CellCounts, answers: Category, groups: Category) -> Test:
        with collected() as raised:
            (test,) = association_tests(self._grouped, answers.column, groups.column, counts)
        is_doubtful = bool(raised) and not np.isnan(test.f)
        return Test("rao_scott_f", test.f, test.df1, test.df2, test.p, DOUBTFUL if is_doubtful else "")

    def _equal_means(self, column: str, groups: Category, cells: Sequence[Cell]) -> Test:
        """Test the groups that have answers, as `estimate --contrast` does."""
        cases = self.cases
        domains = self._domains(self._with(groups.column, column), groups.column)
        count = len(domains.cells)
        cause = "fewer than two groups have answers, or some group's mean has no standard error"
        if count > 1 and sum(not np.isnan(cell.se) for cell in cells) == count:
            measure = measure_of("mean", [column], domains)
            compared = [(measure, replicate_estimates([measure], cases.weights)[0])]
            limits = partial(limits_of, cases)
            comparison = Comparison(cases.record, cases.design, compared, cases.imputations, limits, count)
            cause = "the differences are the same in every replicate"
            if (comparison.differences.se > CONTROLLED * np.nanmax([abs(cell.estimate) for cell in cells])).all():
                try:
                    test = comparison.differences.wald_test(comparison.design_df, comparison.approximate_df)
                    warn_of_joint_tests(cases, {"each mean": test.df1})
                    is_doubtful = lie_in_one_unit(cases, measure.rows, measure.domain, measure.domain_count).any()
                    return Test("wald_f", test.f, test.df1, test.df2, test.p, DOUBTFUL if is_doubtful else "")
                except SingularCovariance:
                    cause = f"its {comparison.design_df:g} df cannot tell {count} groups apart"
        warn(
            f"the test of {column} by {groups.column}{self._place} is left blank, since {cause}.",
            "Merge groups with --derive, or give the means with no test.",
        )
        return Test("wald_f")

    @property
    def _place(self) -> str:
        return f" in {self._whole.cells.describe(0)}" if self.by else ""

    def _warn_of_no_answers(self, name: Name) -> None:
        warn(
            f"'{name.code}' has no answers{self._place}, so its lines are left blank.",
            "Check the column, --where and any --missing codes, or leave it out.",
        )


def _by_itself(totals: Sequence[Cell], n: Sequence[int], percent: str) -> list[list[Cell]]:
    """Make the lines of a question that also forms the groups. Its 0% and 100% are certain, and have no error."""
    sizes = n[1:]
    lines = []
    for line, total in enumerate(totals):
        if percent == "column":
            bases = sizes
        elif percent == "row":
            bases = [sizes[line]] * len(sizes)
        else:
            bases = [n[0]] * len(sizes)
        across = [Cell(float(group == line), n=base) if base else Cell() for group, base in enumerate(bases)]
        if percent == "total":
            across[line] = total
        lines.append([across[line] if percent == "row" else total, *across])
    return lines


def _placed(cells: Sequence[Cell], domains: Domains, category: Category) -> list[Cell]:
    """Put each domain's cell under its level of the domains' last column. A level with no rows is blank."""
    by_level = dict(zip(domains.cells.levels[:, -1].tolist(), cells, strict=True))
    return [by_level.get(code, Cell()) for code in category.shown.tolist()]
