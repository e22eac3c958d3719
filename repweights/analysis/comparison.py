"""The differences between a first group and each other, with their covariance and df."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from repweights.analysis.df import degrees_of_freedom, joint_df, moved_by
from repweights.analysis.imputations import NOT_IMPUTED, Imputations
from repweights.analysis.inference import Replicated
from repweights.analysis.measures import Measure
from repweights.analysis.satterthwaite import NO_LIMITS, DfLimits, fewer, joint_satterthwaite, satterthwaite
from repweights.design.file_design import FileDesign
from repweights.engine.arrays import Codes, Floats, Mask
from repweights.record.record import Record

Compared = tuple[Measure, Floats]  # a statistic, with its values in each domain's groups and every weight column


@dataclass(frozen=True)
class Comparison:
    """Some statistics of the groups in some domains, and the inference on their differences."""

    record: Record
    design: FileDesign | None
    statistics: Sequence[Compared]  # in their values, the groups of a domain are neighbours
    imputations: Imputations = NOT_IMPUTED
    limits_of: Callable[[Codes, Codes, Mask], DfLimits] = lambda *_: NO_LIMITS
    groups: int = 2

    @cached_property
    def differences(self) -> Replicated:
        """The first group's values less each other's, on Satterthwaite's df and no more than their rows have together.

        Groups that share their units each have all of those df, so a paired comparison loses none.
        """
        first, *others = self._groups
        together = self._replicated(self._paired_rows, self._gaps, as_group=False)
        variances = np.hstack([[first.sampling_variances, other.sampling_variances] for other in others])
        df = satterthwaite(variances, np.hstack([[first.sampling_df, other.sampling_df] for other in others]))
        return replace(together, design_df=fewer(together.design_df, df))

    @cached_property
    def design_df(self) -> float:
        """The df of all the rows that are compared."""
        return self._joint_df(self._paired_rows, self._gaps, as_group=False)

    @cached_property
    def approximate_df(self) -> float:
        """Satterthwaite's df for the covariance of the differences."""
        df = [
            group.covariance_df(self._joint_df(self._rows(at), self._values(at), as_group=True))
            for at, group in enumerate(self._groups)
        ]
        # The first group is in every difference, and each other in its own.
        takes_part = np.vstack([np.ones(self.groups - 1), np.eye(self.groups - 1)])
        pairs = zip(takes_part, self._groups, strict=True)
        parts = [np.kron(np.outer(own, own), group.covariance()) for own, group in pairs]
        of_groups = joint_satterthwaite(parts, np.array(df))
        # A group may have many units in all, and few in some domain. The variances' own noise sets a limit.
        each = self.imputations.for_variance(self.differences.sampling_df).min(axis=1)
        of_variances = len(each) * (len(each) + 1) / (2 / each).sum()
        return min(of_groups, float(of_variances))

    @cached_property
    def _groups(self) -> list[Replicated]:
        return [self._replicated(self._rows(at), self._values(at), as_group=True) for at in range(self.groups)]

    @cached_property
    def _gaps(self) -> Floats:
        first = self._values(0)
        return np.vstack([first - self._values(other) for other in range(1, self.groups)])

    @cached_property
    def _paired_rows(self) -> tuple[Codes, Codes]:
        """The rows of each pair of groups, and the row of `_gaps` that each is in."""
        size = len(self._gaps) // (self.groups - 1)
        pairs = [self._rows(0, other) for other in range(1, self.groups)]
        places = [own + at * size for at, (_, own) in enumerate(pairs)]
        return np.concatenate([rows for rows, _ in pairs]), np.concatenate(places)

    def _values(self, group: int) -> Floats:
        """One group's values, with a row for each statistic in each domain and imputation."""
        own = [self.imputations.split(values)[group :: self.groups] for _, values in self.statistics]
        return np.vstack([np.vstack(list(values)) for values in own])

    def _rows(self, *groups: int) -> tuple[Codes, Codes]:
        """The rows of these groups that answered, once for each statistic, and the row of `_values` that each is in."""
        count = self.imputations.count
        rows = []
        places = []
        for at, (measure, values) in enumerate(self.statistics):
            cell, imputation = np.divmod(measure.domain, count)
            wanted = np.isin(cell % self.groups, groups)
            rows.append(measure.rows[wanted])
            places.append((at * len(values) // self.groups + cell // self.groups * count + imputation)[wanted])
        return np.concatenate(rows), np.concatenate(places)

    def _replicated(self, rows: tuple[Codes, Codes], values: Floats, as_group: bool) -> Replicated:
        df = degrees_of_freedom(self.record, self.design, *rows, values, as_group)
        limits = self.limits_of(*rows, moved_by(values))
        return Replicated.of(values, self.record.coefficients, df, self.imputations, limits)

    def _joint_df(self, rows: tuple[Codes, Codes], values: Floats, as_group: bool) -> float:
        return joint_df(self.record, self.design, rows[0], values, as_group)
