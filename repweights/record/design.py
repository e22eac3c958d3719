"""What a design record says of the sample's design: the columns that show it, and what those columns cannot show."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

MOSTLY_PAIRS = 2.5  # a design whose mean stratum has fewer units than this counts as paired


@dataclass(frozen=True)
class DesignColumns:
    """The columns that describe one stage of a sample."""

    strata: Sequence[str]
    psu: Sequence[str]
    fpc: str | None
    zero_is_certain: bool  # whether stratum 0 holds certainties, as it does in varstrat
    size: str | None = None  # varsize, where the units are unequal groups

    @property
    def columns(self) -> list[str]:
        return [*self.strata, *self.psu, *filter(None, [self.fpc, self.size])]

    def __str__(self) -> str:
        fpc = f"; fpc: {self.fpc}" if self.fpc else ""
        return f"strata: {', '.join(self.strata) or 'none'}; PSUs: {', '.join(self.psu) or 'one a row'}{fpc}"

    def renamed(self, names: Mapping[str, str]) -> Self:
        return replace(
            self,
            strata=[names.get(name, name) for name in self.strata],
            psu=[names.get(name, name) for name in self.psu],
            fpc=self.fpc and names.get(self.fpc, self.fpc),
            size=self.size and names.get(self.size, self.size),
        )


@dataclass(frozen=True, kw_only=True)
class StageRecord(DesignColumns):
    """One stage's columns with its counts of units, which the file stops showing once rows are dropped."""

    usual_units: int  # in a stratum
    other_units: Mapping[str, int]  # by the key of each stratum that has another number
    strata_by_size: Mapping[int, int]  # how many strata that add variance have each number of units
    unequal_units: Mapping[str, tuple[int, int]] | None = None  # the sums of units' PSUs, and of their squares
    certainty_rows: int | None = None
    largest_fraction: float | None = None

    @property
    def counts(self) -> tuple[object, ...]:
        return self.usual_units, self.other_units, self.unequal_units, self.strata_by_size


@dataclass(frozen=True, kw_only=True)
class DesignRecord:
    """The design that the replicates were made from. docs/files.md describes its JSON."""

    # None are known of an agency's file, of a shuffled one, or of unlike samples that were combined.
    stages: Sequence[StageRecord] = ()
    last_stage: int | None = None  # the last that adds variance, if it is not the first
    certainty_rows: int | None = None  # that were certain at every stage
    largest_fraction: float | None = None  # over all the stages
    group: str | None = None  # the column of a delete-a-group jackknife's groups

    # For PSUs with unequal probabilities: the estimator, and the parts of its quadratic form.
    estimator: str | None = None
    scale: str | None = None
    scale_sums: Sequence[float] = ()
    matrices: Mapping[int, Sequence[float]] = field(default_factory=dict)
    matrices_left_out: bool = False

    # The base weight came from one of these columns.
    weight: str | None = None
    prob: str | None = None
    population: str | None = None

    # After `combine --independent`.
    samples: Sequence[tuple[int, int | float]] | None = None  # each one's replicates and df
    sources: int = 0  # how many of the first strata columns name the sample

    # After --shuffle.
    shuffled: bool = False
    revealing: Sequence[str] = ()  # the input's columns that show strata or units
    origin_unknown: bool = False  # whether there may be others

    @property
    def first(self) -> StageRecord | None:
        return self.stages[0] if self.stages else None

    @property
    def columns(self) -> list[str]:
        """Every column that the strata and units are read from."""
        return [*(name for stage in self.stages for name in stage.columns), *filter(None, [self.scale, self.group])]

    @property
    def base_column(self) -> str | None:
        return self.weight or self.prob or self.population

    @property
    def has_fractions(self) -> bool:
        """Whether an fpc, probabilities or certainties lower the variance."""
        return bool((self.first and self.first.fpc) or self.certainty_rows or self.largest_fraction)

    @property
    def strata_by_size(self) -> Mapping[int, int]:
        return self.first.strata_by_size if self.first else {}

    def renamed(self, names: Mapping[str, str]) -> "DesignRecord":
        """The same design, in a file whose format has changed some columns' names."""
        return replace(
            self,
            stages=[stage.renamed(names) for stage in self.stages],
            weight=self.weight and names.get(self.weight, self.weight),
            prob=self.prob and names.get(self.prob, self.prob),
        )
