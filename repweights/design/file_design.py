"""The strata and units of a file that already has weights, as its record or the user's options name them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from repweights.columns.levels import cells_of
from repweights.design.as_drawn import certain_strata, psus_of, sampling_fractions, unit_sizes
from repweights.design.quadratic import QuadraticForm
from repweights.engine.arrays import Codes, Floats, Mask, interaction, scatter, sum_by
from repweights.messages import DataError, UsageError, listing
from repweights.record.design import DesignColumns, DesignRecord, StageRecord
from repweights.table.table import Table


class Clusters(NamedTuple):
    """For each row, its unit and stratum at the first stage at which it was no certainty."""

    stratum: Codes
    unit: Codes
    sampled: Mask  # false where it was a certainty at every stage

    def units_by_stratum(self) -> Codes:
        return np.bincount(self.stratum[interaction(self.unit)[1]])


@dataclass(frozen=True)
class FileDesign:
    """The first stage as a weighted file's columns show it, with any later ones."""

    stratum: Codes  # for each row
    unit: Codes
    unit_psus: Floats  # for each unit: more than 1 in an unequal group
    sizes: Codes  # for each stratum: its units
    fractions: Floats
    psus: Floats  # the sum of its units' PSUs
    psu_squares: Floats  # and of their squares
    later: tuple["FileDesign", ...] = ()  # their fractions are 1 - P(1 - f)
    form: QuadraticForm | None = None  # where the PSUs have probabilities of their own
    group: Codes | None = None  # for each row, its group in a delete-a-group jackknife

    @classmethod
    def of(cls, table: Table, columns: DesignColumns, recorded: StageRecord | None = None) -> "FileDesign":
        """Read one stage. `recorded` has the counts of units, which the file no longer shows if rows were dropped."""
        strata = cells_of(table, columns.strata)
        unit, first = psus_of(table, strata, columns.psu)
        stratum = strata.codes[first]
        sizes = np.bincount(stratum)
        unit_psus = unit_sizes(table, columns.size, unit, len(first))
        psus = sum_by(stratum, unit_psus)
        squares = sum_by(stratum, unit_psus**2)
        if recorded:
            other = recorded.other_units
            unequal = recorded.unequal_units or {}
            keys = [strata.key(at) for at in range(len(strata))] if other or unequal else [""] * len(strata)
            whole = np.maximum(sizes, [other.get(key, recorded.usual_units) for key in keys])
            psus = psus * whole / sizes
            squares = squares * whole / sizes
            sizes = whole
            for at, key in enumerate(keys):
                if key in unequal:
                    psus[at], squares[at] = unequal[key]
        certain = certain_strata(strata, columns)
        fractions = np.zeros(len(strata))
        if columns.fpc:
            fractions = sampling_fractions(table, columns.fpc, strata, np.flatnonzero(~certain[strata.codes]), sizes)
        fractions[certain] = 1
        lonely = np.flatnonzero((sizes == 1) & (fractions < 1))
        if len(lonely):
            raise DataError(
                f"these strata have only one PSU: {listing(lonely, 50, '; ', strata.describe)}. Deal with them "
                "first, as with `repweights strata --lonely collapse`."
            )
        return cls(strata.codes, unit, unit_psus, sizes, fractions, psus, squares)

    @classmethod
    def of_record(cls, table: Table, design: DesignRecord) -> "FileDesign | None":
        """The design that the replicates were made from, if its columns are still in the file and still whole."""
        if not design.stages or not all(map(table.find, design.columns)):
            return None
        table = table.ignoring_missing()  # --missing 9 is not about stratum 9
        try:
            first, *later = (cls.of(table, stage, stage) for stage in design.stages)
            form = _form(table, design, design.scale, first.unit) if design.scale else None
            sources = design.stages[0].strata[: design.sources]  # each has groups of its own
            group = cells_of(table, [*sources, design.group]).codes if design.group else None
        except DataError:
            return None  # a public file may have had them blanked
        return replace(first, later=tuple(later), form=form, group=group)

    @cached_property
    def clusters(self) -> Clusters:
        stratum, unit = self.stratum, self.unit
        sampled = self.fractions[stratum] < 1
        for stage in self.later:
            begins = ~sampled & (stage.fractions[stage.stratum] < 1)
            stratum = np.where(begins, stratum.max() + 1 + stage.stratum, stratum)
            unit = np.where(begins, unit.max() + 1 + stage.unit, unit)
            sampled = sampled | begins
        return Clusters(stratum, unit, sampled)

    def overall_fractions(self, cluster: Codes | None = None) -> Floats:
        """For each row, the share of its own variance, or of its whole cluster's, that the replicates leave out."""
        fractions = np.ones(len(self.unit))
        for stage in (self, *self.later):
            held = stage.form.diagonal[stage.unit] if stage.form else 1 - stage.fractions[stage.stratum]
            if cluster is not None:
                # A stage that samples within a cluster says nothing of the cluster's being there.
                units = np.bincount(cluster[interaction(cluster, stage.unit)[1]])
                held = np.where(units[cluster] == 1, held, 0)
            fractions -= held
        return np.clip(fractions, 0, 1)

    def is_first_stage(self, table: Table, columns: DesignColumns) -> bool:
        """Whether these columns describe this first stage again, wherever it adds variance."""
        strata = cells_of(table, columns.strata)
        sampled = self.fractions[self.stratum] < 1
        if not _same_groups(self.unit[sampled], psus_of(table, strata, columns.psu)[0][sampled]):
            return False
        if self.form and self.form.poisson.any():
            return not columns.fpc
        if not _same_groups(self.stratum[sampled], strata.codes[sampled]):
            return False
        if not columns.fpc:
            return True
        rows = np.flatnonzero(sampled)
        sizes = scatter(strata.codes[rows], self.sizes[self.stratum[rows]], len(strata), 0)
        fractions = sampling_fractions(table, columns.fpc, strata, rows, sizes)
        return np.allclose(fractions[strata.codes[rows]], self.fractions[self.stratum[rows]])


def refuse_joining_samples(table: Table, design: DesignRecord, strata: Sequence[str]) -> None:
    """Stop before varstrat is taken for the strata of a file that `combine --independent` made."""
    if design.samples is not None and not strata and table.find("varstrat"):
        raise UsageError(
            f"{table.name} holds independent samples, which each number varstrat and varunit in their own way. Name "
            "the column of combine --source among the strata, as in --strata SOURCE,varstrat --psu varunit."
        )


def _form(table: Table, design: DesignRecord, scale: str, unit: Codes) -> QuadraticForm:
    first = interaction(unit)[1]
    stratum = table.numbers(design.stages[0].strata[0])[first].astype(np.int64)
    number = table.numbers(design.stages[0].psu[0])[first].astype(np.int64)
    form = QuadraticForm.from_record(design, stratum, number - 1, table.numbers(scale)[first])
    sizes = [len(form.matrices[at]) if at in form.matrices else len(unit) + number.max() for at in stratum.tolist()]
    if stratum.min() < 0 or stratum.max() >= len(form.sums) or number.min() < 1 or (number > sizes).any():
        raise DataError("the variance strata have been renumbered.")
    return form


def _same_groups(one: Codes, other: Codes) -> bool:
    return len(np.unique(one)) == len(np.unique(other)) == len(interaction(one, other)[1])
