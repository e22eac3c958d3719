"""Run one job on many samples, and measure its standard errors, intervals and tests against the truth."""

import logging
import re
import time
import zlib
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

import repweights as rw
from truth.estimates import STATISTICS, Analysis, levelled, true_difference
from truth.jobs import Job, Weigher
from truth.sampling import with_responses

FEWEST_SAMPLES = 20  # that give a figure; a job that is refused in so many at the start is given up
ROUNDING = 1e-6  # of an estimate that is known exactly, relative to its size
LEVEL = 0.05
# No record holds these warnings of the analyses. They are about the whole job, and so must have a remedy that holds.
OF_WHOLE_JOB = {
    "off centre": "replicates do not centre",
    "unequal PSUs": "so intervals may be too short",
    "heavy PSUs kept": "with PSUs so unequal in weight",
}


@dataclass(frozen=True)
class Figures:
    """How one statistic did."""

    samples: int
    ratio: float  # the standard error's root mean square over the true SD; NaN for a joint test or an exact estimate
    ratio_error: float  # Monte Carlo error, relative to the ratio
    wrong: float  # the share of intervals that miss, or of tests that reject
    wrong_in_silence: float  # the same, without a warning about this estimate
    warned: float  # the share with such a warning
    bias: float  # in SDs


@dataclass(frozen=True)
class Score:
    """How one job did. Shares are of the samples that were not refused, except those of refusals."""

    samples: int
    refused: float
    analyses_refused: dict[str, float]
    warned: float  # the share whose design record holds a warning, which is about the whole job
    hazards: dict[str, float]
    advice: dict[str, str]  # the words of each hazard's warning
    messages: dict[str, int]  # the commonest refusals and other warnings
    figures: dict[str, Figures]
    seconds: float
    spoken: float = 0.0  # the share with a warning while weighting that the record does not keep


@dataclass
class _Tally:
    weighted: int = 0
    refused: int = 0
    warned: int = 0
    spoken: int = 0
    analyses_refused: Counter[str] = field(default_factory=Counter)
    hazards: Counter[str] = field(default_factory=Counter)
    advice: dict[str, str] = field(default_factory=dict)
    messages: Counter[str] = field(default_factory=Counter)
    # For each statistic and sample: estimate, se, lower, upper, p, and whether it was warned of.
    draws: dict[str, list[list[float]]] = field(default_factory=lambda: defaultdict(list))

    def note(self, message: str) -> None:
        self.messages[re.sub(r"\b\d[\d,.]*", "#", message)[:160]] += 1


def score(job: Job, samples: int, analyses: Sequence[Analysis]) -> Score:
    """Score a job. The samples follow from its name and their number, so a rerun shares none with a screen."""
    started = time.process_time()
    population = job.design.population()
    rng = np.random.default_rng([zlib.crc32(job.name.encode()), samples])
    with _listening() as heard:
        weigher = _piloted(job)
        shifts = _null_shifts(weigher, rng, samples, analyses, heard)
        tally = _run(weigher, rng, samples, analyses, shifts, heard)
    weighted = max(tally.weighted, 1)
    return Score(
        samples=tally.weighted + tally.refused,
        refused=tally.refused / (tally.weighted + tally.refused),
        analyses_refused={name: count / weighted for name, count in tally.analyses_refused.items()},
        warned=tally.warned / weighted,
        hazards={name: count / weighted for name, count in tally.hazards.items()},
        advice=tally.advice,
        messages=dict(tally.messages.most_common(6)),
        figures={
            name: figures_of(np.array(draws, float), STATISTICS[name].truth(population), job.biased)
            for name, draws in tally.draws.items()
            if len(draws) >= FEWEST_SAMPLES
        },
        seconds=time.process_time() - started,
        spoken=tally.spoken / weighted,
    )


def figures_of(draws: np.ndarray, truth: float, biased: bool) -> Figures:
    """Sum up a statistic's draws. If `biased`, intervals are held to the estimate's own centre, and not to `truth`."""
    estimate, se, lower, upper, p, warned = draws.T
    known = ~np.isnan(se) & ~np.isnan(estimate)
    slack = ROUNDING * abs(truth)
    centre = truth
    if biased and known.any():
        in_steps = (estimate[known] % 1 == 0).all()
        centre = np.quantile(estimate[known], 0.5, method="lower") if in_steps else estimate[known].mean()
    if np.isnan(p).all():
        # A limit that is left blank, with a warning, claims nothing.
        lower = np.where(np.isnan(lower) & (warned > 0), -np.inf, lower)
        upper = np.where(np.isnan(upper) & (warned > 0), np.inf, upper)
        exactly_right = (se <= slack) & (abs(estimate - truth) <= slack)
        right = exactly_right | ((lower - slack <= centre) & (centre <= upper + slack))
    else:
        right = p >= LEVEL
    ratio = error = bias = np.nan
    if known.sum() >= FEWEST_SAMPLES:
        ratio, error = _ratio(estimate[known], se[known], slack)
        if estimate[known].std() > slack:
            bias = (estimate[known].mean() - truth) / estimate[known].std()
    # A blank interval or p is not right, so it must come with a warning.
    shares = [(~right).mean(), (~right & (warned == 0)).mean(), warned.mean()]
    return Figures(len(draws), float(ratio), float(error), *map(float, shares), float(bias))


def _ratio(estimate: np.ndarray, se: np.ndarray, slack: float) -> tuple[float, float]:
    variances = se**2
    squares = (estimate - estimate.mean()) ** 2
    varies = squares.mean() > slack**2
    has_variance = variances.mean() > slack**2
    if not varies:
        return (np.inf if has_variance else np.nan), 0.0
    if not has_variance:
        return 0.0, 0.0
    # The delta method, on each sample's share in the two means, allows for skewed estimates.
    error = (variances / variances.mean() - squares / squares.mean()).std() / (2 * np.sqrt(len(se)))
    # It is itself noisy, so it is not let fall below the figure for normal estimates.
    return np.sqrt(variances.mean() / estimate.var(ddof=1)), max(error, 1 / np.sqrt(2 * len(se)))


def _piloted(job: Job) -> Weigher:
    """Fix the job's limits on a sample that depends only on the design, so that a job and its remedy share them."""
    weigher = Weigher(job)
    rng = np.random.default_rng(zlib.crc32(job.design_name.encode()))
    # If the pilot is refused, the first sample that reaches a step serves in its place.
    with suppress(rw.DataError):
        weigher.weigh(with_responses(rng, job.design.draw(rng, job.design.population())), 0)
    return weigher


def _null_shifts(
    weigher: Weigher, rng: np.random.Generator, samples: int, analyses: Sequence[Analysis], heard: list[str]
) -> dict[str, float]:
    """Find what to take from each first group so that the null holds: for a biased job, its own long-run difference."""
    population = weigher.job.design.population()
    contrasts = [analysis for analysis in analyses if analysis.statistics[0].groups]
    differences = [one for analysis in contrasts for one in analysis.statistics if one.groups]
    shifts = {one.name: true_difference(population, *one.groups) for one in differences}
    if weigher.job.biased and contrasts:
        trial = _run(weigher, rng, samples // 5, contrasts, shifts, heard)
        for name in shifts.keys() & trial.draws.keys():
            shifts[name] += float(np.mean([draw[0] for draw in trial.draws[name]]))
    return shifts


def _run(
    weigher: Weigher,
    rng: np.random.Generator,
    samples: int,
    analyses: Sequence[Analysis],
    shifts: dict[str, float],
    heard: list[str],
) -> _Tally:
    design = weigher.job.design
    population = design.population()
    for name, shift in shifts.items():
        variable, column = STATISTICS[name].groups
        shifted = pl.col(variable) - shift * (pl.col(column) == 0)
        population = population.with_columns(shifted.alias(levelled(variable, column)))
    tally = _Tally()
    for _ in range(samples):
        if tally.refused >= FEWEST_SAMPLES and not tally.weighted:
            break
        heard.clear()
        try:
            weighted = weigher.weigh(with_responses(rng, design.draw(rng, population)), int(rng.integers(2**30)))
        except rw.DataError as error:
            tally.refused += 1
            tally.note(f"refused: {error}")
            continue
        advice = _recorded_warnings(tally, weighted, heard)
        for analysis in analyses:
            heard.clear()
            try:
                _analyse(tally, weighted, analysis, weigher.job, heard)
            except rw.DataError as error:
                tally.analyses_refused[analysis.name] += 1
                tally.note(f"{analysis.name} refused: {error}")
            for hazard, words in OF_WHOLE_JOB.items():
                if said := [message for message in heard if words in message]:
                    advice[hazard] = said[0]
        tally.weighted += 1
        tally.warned += bool(advice)
        tally.hazards.update(advice.keys())
        tally.advice.update(advice)
    return tally


def _recorded_warnings(tally: _Tally, weighted: rw.Weighted, heard: list[str]) -> dict[str, str]:
    """Give what the record keeps, by hazard. What was only spoken does not reach whoever uses the weights."""
    warnings = weighted.record.get("warnings", [])
    only_spoken = set(heard) - {one["message"] for one in warnings}
    tally.spoken += bool(only_spoken)
    for message in only_spoken:
        tally.note(message)
    return {one["hazard"]: one["message"] for one in warnings}


def _analyse(tally: _Tally, weighted: rw.Weighted, analysis: Analysis, job: Job, heard: list[str]) -> None:
    if callable(analysis.request):
        table = weighted.apply(analysis.request, **job.analysis_options)
    else:
        table = weighted.analyse(replace(analysis.request, **job.analysis_options))
    headings = list(table.columns)
    rows = [dict(zip(headings, values, strict=True)) for values in table.to_numpy()]
    cautions = [message for message in heard if "when these weights were made" not in message.lower()]
    for message in cautions:
        tally.note(message)
    cautions = [message for message in cautions if not any(words in message for words in OF_WHOLE_JOB.values())]
    for statistic in analysis.statistics:
        row = next((row for row in rows if statistic.row.items() <= row.items()), {})
        figures = [row.get(column, np.nan) for column in ("estimate", "se", "lower", "upper", statistic.p_column)]
        if statistic.p_column and not statistic.groups:
            figures[:4] = [np.nan] * 4  # A joint test has only its p.
        warned = any(re.search(statistic.warning, message) for message in cautions)
        tally.draws[statistic.name].append([*figures, warned])


class _Listener(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.heard: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.heard.append(record.getMessage())


@contextmanager
def _listening() -> Iterator[list[str]]:
    listener = _Listener()
    log = logging.getLogger("repweights")
    log.addHandler(listener)
    try:
        yield listener.heard
    finally:
        log.removeHandler(listener)
