"""Whatever may make a number wrong: a warning while weighting or estimating, or a finding of `check`."""

import logging
import re
import textwrap
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from enum import Enum, auto
from typing import Literal

from repweights.messages import log

Status = Literal["ok", "info", "warning", "fault"]


class Cure(Enum):
    """What a later command can do to put a warning right."""

    KNOWN_TOTALS = auto()  # a step imposes them on every row
    BALANCED_TOTALS = auto()  # those totals also fix the counts that --balance took the variance from
    SIZE_CLASSES = auto()  # those totals fix the strata's counts, or an amount
    CONTROLS = auto()  # the rows meet totals or shares afterwards
    SAME_CONTROLS = auto()  # and those include any margins that they had met before
    EVERY_MARGIN = auto()  # one step meets the margins of all the earlier ones
    CONTROLS_FOR_ALL = auto()  # every row has met some
    OTHER_NONRESPONDENTS = auto()  # a step adjusts for the rows that --whole-units left
    LATER_STAGES = auto()  # the replicates are made with them


# Design records hold a warning's topic and not its cure, so the cure goes with the topic.
BALANCE = "balance"
LATER_STAGES = "later stages"
FPC_AGAINST_WEIGHTS = "fpc against weights"
ESTIMATED_CAP = "estimated cap"
TRIMMED_AFTER_ADJUSTING = "trimmed after adjusting"
CONTROLS_UNDONE = "controls undone"
CONTROLS_REPLACED = "controls replaced"
ROWS_LEFT = "rows left unadjusted"
UNUSED_DESIGN = "unused design"
LEFT_ON_ANOTHER_SCALE = "rows left on another scale"
ACROSS_SIZE_CLASSES = "controls across size classes"
CURES = {
    ACROSS_SIZE_CLASSES: Cure.SIZE_CLASSES,
    LEFT_ON_ANOTHER_SCALE: Cure.CONTROLS_FOR_ALL,
    BALANCE: Cure.BALANCED_TOTALS,
    LATER_STAGES: Cure.LATER_STAGES,
    ESTIMATED_CAP: Cure.KNOWN_TOTALS,
    TRIMMED_AFTER_ADJUSTING: Cure.SAME_CONTROLS,
    CONTROLS_UNDONE: Cure.CONTROLS,
    CONTROLS_REPLACED: Cure.EVERY_MARGIN,
    ROWS_LEFT: Cure.OTHER_NONRESPONDENTS,
}

LONGEST_REMINDER = 160  # characters, which make two lines with the prefix
# A long warning is repeated as its first and last sentences, unless its topic has a wording here.
REMINDERS = {
    BALANCE: "--balance left counts with no variance, and known totals do not fix those counts, so standard errors may "
    "be far too small. Add such totals, or drop --balance.",
    LATER_STAGES: "the variance of later stages was lost, so standard errors may be far too small. Give their "
    "fractions with --ssu-fpc or --row-fpc, or leave out the fpc.",
    FPC_AGAINST_WEIGHTS: "the fpc did not agree with the weights, so standard errors may be wrong. Check that it "
    "holds f or a population count, not 1 - f, or leave out --fpc.",
    UNUSED_DESIGN: "the file's own replicates, strata or PSUs were not used, so standard errors may be far off. Make "
    "the weights again with them, or with --ignore-design.",
    "response variance": "the replicates leave out much of the variance due to nonresponse, so standard errors may be "
    "too small. Add --response-variance to that step.",
    "re-cut classes": "each replicate formed its own propensity classes, so standard errors may be several times too "
    "large. Add --fixed-classes or --inverse, or use bootstrap.",
    "unweighted model": "the variance of the unweighted model was left out. Leave out --unweighted, or use a method "
    "that drops rows.",
    "merge forced by a replicate": "only a replicate forced some cells to merge, which may bias the estimates. Add "
    "--damp failing to that step.",
    "cell in one PSU": "damping kept cells that rest on one PSU and have no variance of their own, so standard errors "
    "may be too small. Merge those cells with others.",
    ESTIMATED_CAP: "an estimated cap was held fixed, so standard errors may be a fifth too small. Impose known "
    "totals afterwards, or use trim --scaled or rake --weight-bounds.",
    TRIMMED_AFTER_ADJUSTING: "trim followed an adjustment, so standard errors may be far too small. Meet the controls "
    "afterwards, or use trim --scaled or rake --weight-bounds.",
    "many constraints": "the controls put many constraints on few rows, so standard errors may be wrong. Merge levels, "
    "or leave out a margin.",
    "constraints on PSUs": "controls for whole PSUs used up many degrees of freedom, so standard errors may be wrong. "
    "Leave out those margins, or merge their levels.",
    ACROSS_SIZE_CLASSES: "the controls cut across size classes, so totals and their standard errors may be too large. "
    "Add the counts of those classes to the controls.",
    "take-alls raised": "near-certainty units now represent others, so standard errors may be far too small. Keep the "
    "nonrespondents, and run nonresponse --response-variance.",
    "whole units refused": "whole units refused as well as single rows, so standard errors may be too small. Run "
    "nonresponse twice, first with --response-unit and --whole-units.",
    ROWS_LEFT: "--whole-units left weight on rows that are not respondents, so estimates and standard errors may be "
    "wrong. Run nonresponse again without it.",
    LEFT_ON_ANOTHER_SCALE: "a step left the weights outside its --where on a different scale, which distorts overall "
    "estimates. Give those rows controls, or drop them with --keep-if.",
    "scales of combined files": "the combined files' weights were on very different scales, so pooled estimates "
    "almost ignore one file. Give combine --multipliers.",
    "earlier response rates": "earlier response rates were not known, so standard errors may be too large. Run the "
    "nonresponse steps before any others.",
    "same response noise": "the files took --response-variance from one seed, so standard errors of differences may be "
    "too small. Give each file its own --seed.",
    "cap on doubled weights": "--redo undid changes that only a replicate had made, which distorts the variance. "
    "Give --scaled in its place, or use rake --weight-bounds.",
    "redone limits": "--redo kept the limits from moving with the replicates, so standard errors of totals may be far "
    "off. Give --scaled in its place, or use rake --weight-bounds.",
    "cap cuts most rows": "a cap or limit changed most rows, which biases the estimates. Raise the cap, or widen the "
    "limits.",
    "control errors": "the controls could not all have their stated standard errors. Check the se column, or use "
    "--control-survey.",
    "control errors lost": "a step took estimated controls as known, which removed their error from the standard "
    "errors. Give it --control-errors or --control-survey.",
    "control survey used twice": "two steps took controls from one survey, so standard errors may be too large or too "
    "small. Meet all those margins in one step.",
    "control errors of several files": "several files each met estimated controls, so standard errors may be too "
    "small. Combine first, and then meet the controls.",
    "unrelated replicates": "the files' replicates may not match, so --shared leaves out their covariance. Stack the "
    "samples first, and make the replicates once.",
    "lonely certainty": "--lonely certainty gave no variance to sampled units, so standard errors may be too small. "
    "Use --lonely collapse.",
    "negative stage": "the variance within PSUs is too large, since this estimator subtracts some variance and "
    "replicates cannot. Use --estimator deville.",
    "two stages": "--psu named several columns. If they are two stages, standard errors are far too small: give --psu "
    "only the first.",
    "drawn twice": "two draws of one PSU may have counted as one, which overstates the variance. Give --psu a column "
    "that numbers the draws, or leave it out.",
}


@dataclass(frozen=True)
class Diagnostic:
    cause: str
    way_out: str = ""
    topic: str = ""  # a warning that has one bears on the weights themselves, and the design record keeps it
    status: Status = "warning"

    @property
    def message(self) -> str:
        return f"{self.cause} {self.way_out}" if self.way_out else self.cause

    @property
    def cure(self) -> Cure | None:
        return CURES.get(self.topic)

    @property
    def waits(self) -> bool:
        """Whether the next step may well cure it, so that it is not spoken until the weights are final."""
        return self.cure not in (None, Cure.LATER_STAGES)


def finding(topic: str, status: Status, cause: str, way_out: str = "") -> Diagnostic:
    """One line of the audit."""
    return Diagnostic(cause, way_out, topic, status)


_collectors: ContextVar[tuple[list[Diagnostic], ...]] = ContextVar("collectors", default=())


def warn(cause: str, way_out: str = "", *, topic: str = "") -> None:
    """Say that a number may be wrong. Give a `topic` if whoever later uses the weights should be told too."""
    diagnostic = Diagnostic(cause, way_out, topic)
    if not diagnostic.waits:
        log.warning(diagnostic.message)
    for collector in _collectors.get():
        collector.append(diagnostic)


@contextmanager
def collected() -> Iterator[list[Diagnostic]]:
    """Gather the warnings that are raised in this block."""
    raised: list[Diagnostic] = []
    token = _collectors.set((*_collectors.get(), raised))
    try:
        yield raised
    finally:
        _collectors.reset(token)


@contextmanager
def silenced() -> Iterator[None]:
    """Drop the summaries and warnings of work that is only being done again."""
    token = _collectors.set(())
    was_disabled = log.disabled
    log.disabled = True
    try:
        yield
    finally:
        log.disabled = was_disabled
        _collectors.reset(token)


@contextmanager
def said_once() -> Iterator[None]:
    """Drop the repeats of summaries and warnings, in work that may have to be done several times."""
    said: set[str] = set()

    def is_new(entry: logging.LogRecord) -> bool:
        known = entry.getMessage() in said
        said.add(entry.getMessage())
        return not known

    starts = [(collector, len(collector)) for collector in _collectors.get()]
    log.addFilter(is_new)
    try:
        yield
    finally:
        log.removeFilter(is_new)
        for collector, start in starts:
            collector[start:] = dict.fromkeys(collector[start:])


def raised_so_far() -> list[Diagnostic]:
    """The warnings of the whole command, or of the whole call of the API."""
    collectors = _collectors.get()
    return list(collectors[0]) if collectors else []


def speak_uncured(diagnostics: Iterable[Diagnostic]) -> None:
    """The weights are final, so give the warnings that waited for a cure."""
    for diagnostic in diagnostics:
        if diagnostic.waits:
            log.warning(diagnostic.message)


def recall(diagnostics: Iterable[Diagnostic]) -> None:
    """Tell whoever estimates from the weights what their maker was told, briefly and once for each topic."""
    by_topic: dict[str, Diagnostic] = {}
    for diagnostic in diagnostics:
        by_topic.setdefault(diagnostic.topic, diagnostic)
    for diagnostic in by_topic.values():
        log.warning(f"when these weights were made: {_in_brief(diagnostic)}")


def _in_brief(diagnostic: Diagnostic) -> str:
    """The harm and the way out, from a message that a record holds as one text."""
    message = diagnostic.message
    if len(message) <= LONGEST_REMINDER:
        return message
    if diagnostic.topic in REMINDERS:
        return REMINDERS[diagnostic.topic]
    cause, *others = re.split(r"(?<=\.) (?=[A-Z-])", message)
    way_out = others[-1] if others else ""
    room = max(LONGEST_REMINDER - len(way_out) - 1, LONGEST_REMINDER // 3)
    return f"{textwrap.shorten(cause, room, placeholder='...')} {way_out}".strip()
