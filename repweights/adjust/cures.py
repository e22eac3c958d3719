"""Which of the record's warnings a step puts right. It does so only for the rows that it acted on."""

from collections.abc import Sequence

import numpy as np

from repweights.adjust.controls.earlier import MetMargin, last_margins, standing_margins
from repweights.columns.levels import Levels, levels_of
from repweights.columns.terms import possible_columns
from repweights.columns.where import condition_columns
from repweights.diagnostics import BALANCE, CONTROLS_REPLACED, Cure, Diagnostic
from repweights.engine.arrays import Codes, Mask, interaction
from repweights.engine.weights import Weights
from repweights.messages import listing
from repweights.record.history import Applied, Part, every_command
from repweights.record.record import Record
from repweights.table.table import Table

# With more of a nonresponse class's weight than this at a limit, controls on other columns leave the fault of trimming.
HEAVY_TRIMMING = 0.1


def without_cured_warnings(record: Record, table: Table, weights: Weights, imposes_totals: bool) -> Record:
    """Drop the warnings that the record's last step cures. With `imposes_totals`, it gave every row known totals."""
    awaited = {warning.cure for warning in record.warnings if warning.waits}
    if not awaited:
        return record
    rows = np.flatnonzero(weights.full > 0)
    if Cure.OTHER_NONRESPONDENTS in awaited and _adjusted_within_units(record, table, rows):
        record = record.cured(Cure.OTHER_NONRESPONDENTS)
    if not record.history[-1].step.effect.margins:
        return record
    if imposes_totals and _controls_each_trimmed_sample(record):
        record = record.cured(Cure.KNOWN_TOTALS)
    if imposes_totals and Cure.BALANCED_TOTALS in awaited:
        record = record.cured(Cure.BALANCED_TOTALS)
        balanced = _balanced_cells(record, table, rows)
        factors = [levels_of(table, name) for name in balanced if table.find(name)]
        if len(factors) < len(balanced) or not _fixes_counts(record.history[-1], factors, table, rows):
            record = record.warned([_balance_warning(balanced)])
    if imposes_totals and Cure.SIZE_CLASSES in awaited and _fixes_sizes(record, table, rows):
        record = record.cured(Cure.SIZE_CLASSES)
    if Cure.CONTROLS_FOR_ALL in awaited and _acted_on(_with_controls(record.history), table, rows).all():
        record = record.cured(Cure.CONTROLS_FOR_ALL)
    if _meets_every_margin(record):
        record = record.cured(Cure.EVERY_MARGIN)
    if Cure.CONTROLS in awaited and (abandoned := _abandoned_margins(record, table, rows)):
        record = record.warned([_abandoned_warning(record.history[-1], abandoned)])
    if _controls_came_last(record, table, rows):
        record = record.cured(Cure.CONTROLS)
        if _margins_met_again(record, table, rows):
            record = record.cured(Cure.SAME_CONTROLS)
    return record


def _earlier(history: Sequence[Applied], at: int) -> list[Applied]:
    """The steps before one, less those of the other samples that its own was combined with."""
    return [one for one in history[:at] if history[at].part.holds(one.part)]


def _later(history: Sequence[Applied], at: int) -> list[Applied]:
    """The steps after one, less those of the other samples that its own was combined with."""
    return [one for one in history[at + 1 :] if one.part.holds(history[at].part)]


def _acted_on(steps: Sequence[Applied], table: Table, rows: Codes) -> Mask:
    """Say which of `rows` some of these steps acted on."""
    reached = np.zeros(len(table), dtype=bool)
    for applied in steps:
        reached[applied.rows(table, rows)] = True
    return reached[rows]


def _adjusted_within_units(record: Record, table: Table, rows: Codes) -> bool:
    """Whether each step with --whole-units has been followed by one that adjusted for the rows that it left."""
    history = record.history
    for at, applied in enumerate(history):
        if not applied.step.effect.rows_left:
            continue
        status = (applied.step.status or "").casefold()
        same_status = [one for one in _later(history, at) if (one.step.status or "").casefold() == status]
        finishing = [one for one in same_status if not one.step.effect.rows_left]
        if not _acted_on(finishing, table, applied.rows(table, rows)).all():
            return False
    return True


def _balanced_cells(record: Record, table: Table, rows: Codes) -> list[str]:
    """The columns whose crossed counts have no variance. Groups are balanced within each stratum.

    There are none if only one balanced value still has weight, as when it was the response status.
    """

    def varies(name: str) -> bool:
        return not table.find(name) or bool(np.ptp(levels_of(table, name).codes[rows]))

    names: list[str] = []
    for command in every_command(record.commands):
        if balanced := list(filter(varies, command.balance)):
            strata = command.strata or filter(table.find, ["varstrat"])
            names += [*filter(varies, strata), *balanced]
    return list(dict.fromkeys(names))


def _fixes_counts(applied: Applied, factors: Sequence[Levels], table: Table, rows: Codes) -> bool:
    """Whether a step had a margin in each of whose cells the rows are alike in these columns."""
    if not factors:
        return True

    def cells(columns: Sequence[Levels]) -> int:
        codes = [levels.codes[rows] + 1 for levels in columns]
        return len(interaction(*codes)[1]) if codes else 1

    counts = [margin for margin in MetMargin.all_of(applied) if not margin.is_match and not margin.is_numeric]
    return any(cells([*own, *factors]) == cells(own) for own in (margin.factors(table) for margin in counts))


def _fixes_sizes(record: Record, table: Table, rows: Codes) -> bool:
    """Whether the last step met the total of some amount, or the count of each stratum."""
    last = record.history[-1]
    if any(margin.is_numeric for margin in MetMargin.all_of(last)):
        return True
    strata = [levels_of(table, name) for name in record.strata_as_drawn if table.find(name)]
    return bool(strata) and _fixes_counts(last, strata, table, rows)


def _balance_warning(names: Sequence[str]) -> Diagnostic:
    cells = " × ".join(names)
    return Diagnostic(
        f"--balance leaves the counts of {cells} with no variance, and the controls do not fix those counts. Standard "
        "errors may be far too small.",
        f"Leave out --balance, or add a margin of {cells} to the controls.",
        BALANCE,
    )


def _meets_every_margin(record: Record) -> bool:
    """Whether the last step met, on all their rows, the margins of every earlier step."""
    *earlier, last = record.history
    own = MetMargin.all_of(last)
    margins = [margin for applied in earlier for margin in MetMargin.all_of(applied)]
    same_rows = all(set(last.step.where) <= set(margin.applied.step.where) for margin in margins)
    return same_rows and all(any(one.implies(margin) for one in own) for margin in margins)


def _abandoned_margins(record: Record, table: Table, rows: Codes) -> list[MetMargin]:
    """The margins that the last step's rows had met before, and that its own do not fix.

    An adjustment for nonresponse begins a new phase, which may well have other controls.
    """
    history = record.history
    last = history[-1]
    rows = last.rows(table, rows)
    abandoned = []
    for margin in standing_margins(history[:-1], table, rows):
        since = _later(history, history.index(margin.applied))
        new_phase = [one for one in since if one.step.type == "nonresponse"]
        if margin.is_match or _acted_on(new_phase, table, margin.applied.rows(table, rows)).any():
            continue
        counts_rows = not margin.is_numeric and not margin.of_households and all(map(table.find, margin.columns))
        met_again = any(one.implies(margin) for one in MetMargin.all_of(last))
        if not met_again and not (counts_rows and _fixes_counts(last, margin.factors(table), table, rows)):
            abandoned.append(margin)
    return abandoned


def _abandoned_warning(last: Applied, margins: Sequence[MetMargin]) -> Diagnostic:
    titles = listing(dict.fromkeys(margin.title for margin in margins))
    return Diagnostic(
        f"{last.title} ({last.step.type}) does not restore the earlier controls for {titles}. The weights miss them, "
        "and standard errors of estimates that the controls had fixed may be too large.",
        "Give all the controls to one rake or calibrate.",
        CONTROLS_REPLACED,
    )


def _controls_came_last(record: Record, table: Table, rows: Codes) -> bool:
    """Whether every row that was trimmed, or adjusted after its controls, has met controls since."""
    history = record.history
    for at, applied in enumerate(history):
        if applied.step.effect.margins:
            continue
        waiting = applied.rows(table, rows)
        if applied.step.type != "trim":
            waiting = waiting[_acted_on(_with_controls(_earlier(history, at)), table, waiting)]
        if not _acted_on(_with_controls(_later(history, at)), table, waiting).all():
            return False
    return True


def _with_controls(steps: Sequence[Applied]) -> list[Applied]:
    return [applied for applied in steps if applied.step.effect.margins]


def _margins_met_again(record: Record, table: Table, rows: Codes) -> bool:
    """Whether the margins that stood before each trimming, and after a heavy one the classes, have been met since."""
    history = record.history
    for at, applied in enumerate(history):
        share = applied.step.effect.weight_at_limits
        if not share:
            continue
        trimmed = applied.rows(table, rows)
        earlier = _earlier(history, at)
        since = [margin for later in _later(history, at) for margin in MetMargin.all_of(later)]
        if _samples_differ(record):
            since = [margin for margin in since if _met_in_sample(margin, applied.part)]
        for margin in last_margins(earlier, table, trimmed):
            meeting = [later.applied for later in since if later.implies(margin)]
            if not _acted_on(meeting, table, margin.applied.rows(table, trimmed)).all():
                return False
        if share <= HEAVY_TRIMMING:
            continue
        for response in earlier:
            for name in _response_columns(response, table):
                meeting = [later.applied for later in since if name in later.ungrouped_columns]
                if not _acted_on(meeting, table, response.rows(table, trimmed)).all():
                    return False
    return True


def _controls_each_trimmed_sample(record: Record) -> bool:
    """Whether the last step gave totals of its own to each sample that was trimmed before they were combined."""
    if not _samples_differ(record):
        return True
    margins = MetMargin.all_of(record.history[-1])
    trimmed = [applied.part for applied in record.history if applied.step.type == "trim"]
    return all(any(_met_in_sample(margin, sample) for margin in margins) for sample in trimmed)


def _samples_differ(record: Record) -> bool:
    """Whether the file combines anything but copies of one sample, whose totals move together."""
    return any(
        command.independent or (sample.commands, sample.steps) != (command.files[0].commands, command.files[0].steps)
        for command in every_command(record.commands)
        for sample in command.files
    )


def _met_in_sample(margin: MetMargin, sample: Part) -> bool:
    """Whether a margin was met in one sample by itself. Pooled controls leave that sample's own totals free."""
    step = margin.applied.step
    part = margin.applied.part
    if sample.marks is None or part.marks is None:
        return sample.names == part.names
    tested = [name for condition in step.where for name in condition_columns(condition)]
    apart = {name.casefold() for name in (*margin.ungrouped_columns, *step.within, *tested)}
    return all(source.casefold() in apart for source, _ in sample.marks[len(part.marks) :])


def _response_columns(applied: Applied, table: Table) -> set[str]:
    """The columns by which a step adjusted for nonresponse, if it did."""
    step = applied.step
    if step.type != "nonresponse":
        return set()
    names = [name for term in (*step.by, *step.propensity) for name in possible_columns(term)]
    return set(filter(None, map(table.find, names)))
