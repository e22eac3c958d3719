"""Repeated sampling from a known population, to compare variance methods."""

import logging
import multiprocessing
import os
import signal
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from time import perf_counter
from typing import Any

import numpy as np
import polars as pl

from repweights.analysis.comparison import Comparison
from repweights.analysis.df import degrees_of_freedom
from repweights.analysis.inference import Replicated
from repweights.analysis.measures import Measure, replicate_estimates
from repweights.design.file_design import FileDesign
from repweights.engine import blocks
from repweights.engine.arrays import Codes, Floats, ratio
from repweights.engine.seeds import Seed
from repweights.engine.weights import Weights
from repweights.job.adjust import adjust
from repweights.job.input.arrive import read_whole
from repweights.job.job import Job
from repweights.job.replicate import replicate
from repweights.messages import DataError, RepweightsError, log
from repweights.read.controls import ControlTables
from repweights.study import wald
from repweights.study.estimands import Estimands
from repweights.study.figures import Results
from repweights.study.frame import Sample
from repweights.study.select import new_columns
from repweights.study.single_stage import item_codes
from repweights.study.study import YARDSTICK, Contender, Study
from repweights.table.table import labelled
from repweights.write.convert import typed

WORTH_SHARING = 5.0  # seconds of work that repay starting more processes


class Simulation:
    """A sample's result is fixed by the seed and its number."""

    def __init__(self, study: Study, seed: int) -> None:
        self.study = study
        self.seed = seed
        settings = study.settings
        items = study.select.one_of
        table = read_whole(settings.population, study.reading)
        self.sampler = study.select.sampler(table)
        held = item_codes(table, items) > 0 if items else np.ones((len(table), 1), dtype=bool)
        # Where one item is drawn from each row, a variable y has a column y_ITEM for each.
        columns = [
            [name] * held.shape[1] if table.find(name) or not items else [f"{name}_{item}" for item in items]
            for name in settings.variables
        ]
        holders = [np.flatnonzero(has) for has in held.T]
        self.values = np.array([list(map(table.numbers, names, holders)) for names in columns]).T
        self.estimands = Estimands.of(settings, table, self.values, held)
        if settings.contrast:
            wald.refuse_few_samples(settings.samples, len(self.estimands) // 2)
        self.response = None
        if settings.response:
            self.response = table.numbers(settings.response)
            outside = np.flatnonzero((self.response < 0) | (self.response > 1))
            table.refuse(settings.response, outside, "is not between 0 and 1", "Give a chance of responding.")
        table = table.without([name for names in columns for name in map(table.resolve, names) if len(set(names)) > 1])
        # Typed once, so that no sample parses text again.
        frame = pl.DataFrame({name: typed(one, table.info(name)) for name, one in table.series.items()})
        self.table = replace(table, frame=frame)
        self.read = ControlTables().read
        has_yardstick = study.select.method == "brewer" and not study.steps
        self.names = [one.name for one in study.contenders] + [YARDSTICK] * has_yardstick

    def run(self, number: int) -> Results:
        seed = Seed(self.seed, number)
        sample = self.sampler(seed.stream("select"))
        made: dict[str, Any] = {"fullwt": (1 / sample.prob, "")}
        if self.response is not None:
            responded = seed.stream("response").random(len(sample.rows)) < self.response[sample.rows]
            made["responded"] = (responded * 1, "")
        job = Job(self.table.take(sample.rows), new_columns(sample).beside(labelled(made)))
        y = self.values[sample.rows, 0 if sample.item is None else sample.item]
        domain = self.estimands.domain[sample.rows]
        results = []
        for at, contender in enumerate(self.study.contenders):
            with _naming(f"sample {number + 1}, {contender.name}"):
                results.append(self._estimate(job, contender, y, domain, Seed(self.seed, number, at)))
        if len(self.names) > len(results):
            with _naming(f"sample {number + 1}, {YARDSTICK}"):
                results.append(self._yardstick(sample, y, domain))
        return _stacked(results)

    def _adjusted(self, job: Job, redo: bool) -> Job:
        """Apply the steps. Without `redo`, each replicate only takes the full sample's factors."""
        assert job.weights is not None
        adjusted = job if redo else replace(job, weights=Weights.single(job.weights.full))
        for step in self.study.steps:
            adjusted = adjust(adjusted, step, self.read)
        if redo:
            return adjusted
        assert adjusted.weights is not None
        factors = ratio(adjusted.weights.full, job.weights.full, 0)
        return replace(adjusted, weights=job.weights.scaled(factors), record=job.record)

    def _estimate(self, job: Job, contender: Contender, y: Floats, domain: Codes, seed: Seed) -> Results:
        job = self._adjusted(replicate(job, contender.method, seed), contender.redo)
        weights, record = job.weights, job.record
        assert weights is not None
        settings = self.study.settings
        rows = np.arange(len(y))
        count = len(self.estimands.domains)
        measures = [Measure(settings.statistic, "", rows, domain, count, values) for values in y.T]
        each = replicate_estimates(measures, weights)
        estimates = np.vstack(each)
        if (empty := np.flatnonzero(np.isnan(estimates).any(axis=1))).size:
            place = f"in {self.estimands.domains.describe(empty[0] % count)}" if count > 1 else "at all"
            raise DataError(f"a replicate has no weight {place}. Use a larger sample, or larger domains.")
        df = np.full(len(estimates), float(record.df or 0))
        walds = np.empty(0)
        if count > 1:
            # A domain has its own df, as in `estimate`.
            design = FileDesign.of_record(job.view, record.design)
            live = rows[weights.live]
            df = np.concatenate([degrees_of_freedom(record, design, live, domain[live], one) for one in each])
            if settings.contrast:
                answers = replace(measures[0], rows=live, domain=domain[live])
                both = Comparison(record, design, [(answers, values) for values in each])
                walds = wald.statistics(both.differences, self.estimands.truth, both.design_df, both.approximate_df)
        return _results(Replicated.of(estimates, record.coefficients, df), walds)

    def _yardstick(self, sample: Sample, y: Floats, domain: Codes) -> Results:
        assert sample.variance is not None
        count = len(self.estimands.domains)
        weight = np.tile(np.eye(count)[domain] / sample.prob[:, None], y.shape[1])
        y = y.repeat(count, axis=1)
        z = weight * y
        estimates = z.sum(axis=0)
        if self.study.settings.statistic == "mean":
            estimates = estimates / weight.sum(axis=0)
            z = weight * (y - estimates) / weight.sum(axis=0)
        df = max(sample.columns["varstrat"][0].max(), 1)
        walds = np.empty(0)
        if self.study.settings.contrast:
            # A covariance is a quarter of the variance of the sum less that of the difference.
            gaps = wald.differences(z.T).T
            covariance = [sample.variance(gaps + one[:, None]) - sample.variance(gaps - one[:, None]) for one in gaps.T]
            differences = _linearized(wald.differences(estimates), np.array(covariance) / 4, df)
            walds = wald.statistics(differences, self.estimands.truth, df)
        return _results(_linearized(estimates, np.diag(sample.variance(z)), df), walds)

    def run_all(self) -> Results:
        """The first sample shows its summaries, and the rest run quietly, on every core if that pays."""
        count = self.study.settings.samples
        results = [self.run(0)]
        with _quietly():
            started = perf_counter()
            results.append(self.run(1))
            shared = blocks.threads() > 1 and (perf_counter() - started) * count > WORTH_SHARING
            rest = self._in_processes(range(2, count)) if shared else map(self.run, range(2, count))
            results += blocks.tracked(rest, count - 2, "sampling")
        return _stacked(results)

    def _in_processes(self, numbers: range) -> Iterator[Results]:
        context = multiprocessing.get_context("spawn")
        pool = ProcessPoolExecutor(blocks.threads(), context, _start_worker, (self.study, self.seed))
        try:
            yield from pool.map(_run_in_worker, numbers, chunksize=5)
        finally:
            pool.shutdown(cancel_futures=True)


def _linearized(points: Floats, covariance: Floats, df: float) -> Replicated:
    """Estimates whose covariance comes from a formula, and not from replicates."""
    return Replicated(points, np.empty((len(points), 0)), [], df, added_covariance=covariance)


def _results(estimates: Replicated, walds: Floats) -> Results:
    return Results(np.array([estimates.estimate, estimates.within, estimates.t(0.95)]), walds)


def _stacked(results: list[Results]) -> Results:
    return Results(*map(np.array, zip(*results, strict=True)))


@contextmanager
def _naming(place: str) -> Iterator[None]:
    try:
        yield
    except RepweightsError as error:
        raise type(error)(f"{place}: {error}") from None


@contextmanager
def _quietly() -> Iterator[None]:
    level = log.level
    log.setLevel(logging.ERROR)
    try:
        yield
    finally:
        log.setLevel(level)


_worker: list[Simulation] = []


def _start_worker(study: Study, seed: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.environ["REPWEIGHTS_THREADS"] = "1"
    log.setLevel(logging.ERROR)
    _worker.append(Simulation(study, seed))


def _run_in_worker(number: int) -> Results:
    return _worker[0].run(number)
