"""Counts that cut across the size classes of a business sample."""

import re

import numpy as np
import pandas as pd
import pytest

JKN = "jkn in.csv --weight w --strata h --fpc N"
COUNTS = np.array([3000, 600, 20])
TAKEN = np.array([80, 80, 20])
KINDS = 8


@pytest.fixture
def firms(rw):
    h = np.arange(3).repeat(TAKEN)
    sample = pd.DataFrame({"h": h, "N": COUNTS[h], "w": (COUNTS / TAKEN)[h], "kind": np.arange(len(h)) % KINDS})
    sample = sample.assign(size=100 / sample.w, half=sample.kind % 2)
    rw.save("in.csv", sample)
    rw.save("kind.csv", {"kind": range(KINDS), "total": COUNTS.sum() / KINDS})
    rw.save("half.csv", {"half": range(2), "total": COUNTS.sum() / 2})
    rw.save("h.csv", {"h": range(3), "total": COUNTS})
    rw.save("size.csv", {"variable": ["size"], "level": [""], "total": [100 * len(h)]})
    return sample


def simulated_bias(samples=4000):
    """Poststratify by hand, in samples of a population whose kinds are spread evenly over the classes."""
    rng = np.random.default_rng(1)
    drawn = [
        rng.multivariate_hypergeometric(np.bincount(np.arange(count) % KINDS), taken, samples)
        for count, taken in zip(COUNTS, TAKEN, strict=True)
    ]
    factors = COUNTS.sum() / KINDS / np.tensordot(COUNTS / TAKEN, drawn, 1)
    return (factors * np.sum(drawn, axis=0)).sum(axis=1).mean() / TAKEN.sum() - 1


@pytest.mark.parametrize("step", ["poststratify", "rake", "calibrate"])
def test_the_warning_gives_the_bias_that_repeated_samples_show(rw, firms, step):
    result = rw(f"{JKN} | {step} --controls kind.csv -o out.csv")
    stated = float(re.search(r"about ([\d.]+)% too high", result.err)[1])
    assert stated == pytest.approx(100 * simulated_bias(), rel=0.25)
    assert "size classes (h)" in result.err


@pytest.mark.parametrize(
    "steps",
    [
        "poststratify --controls half.csv",
        "poststratify --controls h.csv",
        "rake --controls kind.csv --controls h.csv",
        "calibrate --controls kind.csv --controls size.csv",
        "poststratify --controls kind.csv | rake --controls kind.csv --controls h.csv",
        "poststratify --controls kind.csv | calibrate --controls kind.csv --controls size.csv",
    ],
)
def test_few_counts_and_the_advised_controls_get_no_warning(rw, firms, steps):
    assert "Warning" not in rw(f"{JKN} | {steps} | estimate --total size").err


def test_a_later_step_on_other_counts_is_no_cure(rw, firms):
    line = f"{JKN} | poststratify --controls kind.csv | rake --controls kind.csv --controls half.csv"
    assert "cut across size classes" in rw(f"{line} | estimate --total size").err


def test_counts_that_the_strata_fix_move_no_weight(rw, firms):
    rw.save("in.csv", firms.assign(f=1 / firms.w))
    line = "jkn in.csv --weight w --strata h,kind --fpc f | poststratify --controls kind.csv -o out.csv"
    assert "Warning" not in rw(line).err
