"""What poststratify, rake and calibrate share: from their options to margins with a target in every replicate."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from repweights.adjust.controls import errors
from repweights.adjust.controls.agreement import reconciled
from repweights.adjust.controls.households import Households
from repweights.adjust.controls.impute import Imputed, impute
from repweights.adjust.controls.margins import (
    Margin,
    counts_margin,
    numeric_margin,
    require_room_to_calibrate,
)
from repweights.adjust.controls.matching import in_each_group, matched, refuse_repeated
from repweights.adjust.controls.movement import movement
from repweights.adjust.controls.options import ControlOptions, LimitOptions
from repweights.adjust.controls.overfitting import warn_of_many_constraints
from repweights.adjust.controls.size_classes import warn_of_controls_across_sizes
from repweights.adjust.controls.skip import with_blank_levels
from repweights.adjust.controls.survey import refuse_own_sample, refuse_too_fine, survey_margins, terms_of
from repweights.adjust.controls.tables import Controls, Listed, listed_margins
from repweights.adjust.controls.units import warn_of_percentages, warn_of_thousands_points
from repweights.adjust.findings import Findings
from repweights.adjust.step import AddedReplicates, Fitted, StepInput
from repweights.columns.levels import cells_of
from repweights.diagnostics import warn
from repweights.engine.arrays import Codes
from repweights.engine.weights import Weights
from repweights.messages import UsageError, counted


@dataclass(frozen=True)
class Targets:
    """The margins that a step is to meet, and the sample that is to meet them."""

    inputs: StepInput  # with any blanks filled, and any replicates added for the controls' errors
    margins: Sequence[Margin]
    within: Sequence[str]
    households: Households | None
    imputed: Imputed
    added: AddedReplicates | None
    findings: Findings  # of reading the controls
    merges: list[list[str]] | None = None  # None without --collapse

    def map_counts(self, change: Callable[[list[Margin], Codes], list[Margin]]) -> "Targets":
        """Change the counts of people, given their rows, and the counts of households, given a row for each."""
        counts = [margin for margin in self.margins if not margin.numeric]
        changed = change([margin for margin in counts if not margin.of_households], self.inputs.rows)
        if self.households:
            changed += change([margin for margin in counts if margin.of_households], self.households.heads)
        return replace(self, margins=changed + [margin for margin in self.margins if margin.numeric])

    def reconciled(self, rescale: bool | None = None) -> "Targets":
        """Scale the shares, and make the margins agree. `rescale` is None if the step lacks that option."""
        weights = self.inputs.weights
        judged = weights.columns - (self.added.count if self.added else 0)

        def agreed(margins: list[Margin], rows: Codes) -> list[Margin]:
            if not margins:
                return []
            return reconciled(margins, weights, rows, cells_of(self.inputs.table, self.within, rows), rescale, judged)

        return self.map_counts(agreed)

    def with_blank_levels(self, tolerance: float, if_empty: str) -> "Targets":
        """Give the rows that a margin skips a level of their own, so that any solver can take it."""
        weights = self.inputs.weights
        return self.map_counts(lambda margins, rows: with_blank_levels(margins, weights, rows, tolerance, if_empty))

    def met_by(self, after: Weights, lines: Sequence[str], figures: Mapping[str, object]) -> Fitted:
        """The step's result, from the weights that meet these targets and what there is to say of finding them."""
        warn_of_many_constraints(self.inputs, self.margins)
        warn_of_controls_across_sizes(self.inputs, self.margins)
        findings = replace(
            self.findings,
            margins=[margin.title for margin in self.margins],
            shares=[margin.title for margin in self.margins if margin.relative],
            numeric=[margin.title for margin in self.margins if margin.numeric],
            columns={margin.title: margin.columns for margin in self.margins if not margin.is_match},
            groups={margin.title: margin.cells.groups for margin in self.margins if margin.cells.groups},
            lines=list(lines),
            other={**figures, **self.findings.other},
            tables=[*movement(self.inputs.weights, after, self.margins), *self.findings.tables],
        )
        if self.merges is not None:
            findings.add_merges(self.merges)
        findings.lines += self.findings.lines
        return Fitted(
            after,
            findings,
            columns=self.imputed.columns,
            replaces=self.imputed.replaces,
            imposes_totals=any(not margin.relative and not margin.is_match for margin in self.margins),
            added=self.added,
        )


def read_targets(
    inputs: StepInput,
    options: ControlOptions,
    limits: LimitOptions | None = None,
    *,
    numeric_totals: bool = False,
    collapse: bool = False,
) -> Targets:
    """Read the controls as they were given, with shares still to be scaled. With `collapse`, levels may be merged."""
    households = Households.of(inputs, limits.household) if limits and limits.household else None
    within = [inputs.table.resolve(name) for name in options.within]
    survey = inputs.survey(options.control_survey[0]) if options.control_survey else None
    of_people = _listed(inputs, options.controls, options.control_errors)
    of_households = _listed(inputs, limits.household_controls if limits else (), options.control_errors)
    of_survey: list[Listed] = []
    if survey:
        terms = terms_of(inputs.table, options.margins, numeric_totals)
        of_survey = survey_margins(survey, terms, inputs.where, within, options.blanks in ("skip", "impute"))
        refuse_own_sample(inputs, survey, _columns(of_survey))
        of_people += of_survey
    if households:
        households.refuse_varying(inputs.table, _columns(of_households))

    findings = Findings()
    imputed = Imputed(inputs.table)
    if options.blanks == "impute":
        imputed = impute(inputs, _columns(of_people), options.impute_by, findings, households, _columns(of_households))
        inputs = replace(inputs, table=imputed.table)

    # Matching the levels of a column such as an id takes minutes, so what is sure to fail does so first.
    for of_margin in of_survey:
        refuse_too_fine(inputs, of_margin, collapse, damp=options.settings().get("damp") is not None)
    is_calibrated = numeric_totals or (limits and (limits.household or limits.weight_bounds))
    if of_survey and is_calibrated and not collapse:
        require_room_to_calibrate(sum(len(one.lines) for one in of_people))

    controls: list[Controls] = []
    margins: list[Margin] = []
    for listed in (of_people, of_households):
        rows = households.heads if households and listed is of_households else inputs.rows
        own = [matched(one, inputs.table, rows, options.blanks or "fail") for one in listed]
        # Repeated for each group, a control's error would count as several independent ones.
        if not options.control_errors:
            own = [in_each_group(one, inputs.table, within) for one in own]
        refuse_repeated(own)
        controls += own
        for one in own:
            margin = numeric_margin(one, inputs.table) if one.numeric and numeric_totals else counts_margin(one, within)
            if listed is of_households:
                margin = replace(margin, title=f"{margin.title} (households)", of_households=True)
            margins.append(replace(margin, skipped=len(rows) - len(one.rows)))
    if not options.settings().get("controls_decimal"):
        warn_of_thousands_points(controls, inputs)
    warn_of_percentages(controls)
    if within and not any(margin.relative for margin in margins):
        raise UsageError(
            "--within has no effect unless the controls are shares. These controls are totals, so leave it out."
        )
    if skipped := {margin.title: margin.skipped for margin in margins if margin.skipped}:
        findings.other["skipped"] = skipped
        findings.lines += [f"{title}: {counted(n, 'blank')} left out of that margin" for title, n in skipped.items()]

    added = None
    if options.control_errors or (survey and inputs.record.replicates):
        margins, added = errors.with_added_replicates(inputs, margins, controls, within, survey, findings)
    errors.warn_of_earlier_errors(inputs, margins, findings.estimated, options.settings().get("control_survey"))
    if added:
        inputs = inputs.widened(added.count)
    return Targets(inputs, margins, within, households, imputed, added, findings)


def _listed(inputs: StepInput, sources: Sequence[Any], control_errors: bool) -> list[Listed]:
    margins = []
    for table in map(inputs.read, sources):
        has_errors = bool(table.find("se") and not inputs.table.find("se"))
        if has_errors and not control_errors:
            warn(
                f"{table.name}: se is not used, so the controls are taken as known, and standard errors leave out "
                "their error.",
                "Add --control-errors.",
            )
        margins += listed_margins(table, inputs.table, ignored=["se"] if has_errors or control_errors else [])
    return margins


def _columns(margins: Sequence[Listed]) -> list[str]:
    return list(dict.fromkeys(name for margin in margins for name in margin.uses))
