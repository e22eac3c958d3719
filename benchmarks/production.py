"""Time each production option on the household workload, against the plain job, and print Markdown.

python benchmarks/production.py [--repeats 3] [--scale 0.1] [--only TEXT]

Needs GNU time. Each job writes Parquet.
"""

import argparse
import os
import subprocess
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import polars as pl
import workloads
from timing import OURS, Timing, timed

PLAIN = workloads.RECIPE.format(method="bootstrap")
MARGINS = [name for (name,) in workloads.MARGINS["household"]]


def changed(
    keys: str = "", sample: str = "sample.csv", controls: str | None = "controls.csv", step: str = "rake"
) -> str:
    """The plain recipe with further keys in its last step."""
    recipe = PLAIN.replace("sample.csv", sample).replace('type = "rake"', f'type = "{step}"')
    return recipe.replace('controls = ["controls.csv"]', f'controls = ["{controls}"]' if controls else "") + keys


def recipes(low: float, high: float) -> dict[str, str]:
    """`low` and `high` are limits that about 2% of the final weights would pass, at each end."""
    homes = 'household = ["home"]\nhousehold_controls = ["tenure.csv"]'
    top, _, rest = PLAIN.partition("[replicates]")
    design, _, rake = rest.rpartition("[[step]]")
    design = design.replace("[[step]]", "[[input.step]]").replace('weight = "w"', 'weight = "w"\nreplicates = 250')
    inputs = "".join(f'[[input]]\nfile = "half{half}.csv"\n[input.replicates]{design}' for half in (0, 1))
    combined = (
        top.replace('input = "sample.csv"', "") + inputs + "[combine]\nindependent = true\nmultipliers = [1, 1]\n"
    )
    return {
        "plain": PLAIN,
        "`--blanks skip`": changed('blanks = "skip"', "blanks.csv"),
        "`--blanks impute`": changed('blanks = "impute"\nimpute_by = ["state"]', "blanks.csv"),
        "`rake --collapse`": changed('collapse = true\nmin_respondents = 3000\ncollapse_on = "full"'),
        "`--weight-bounds`": changed(f"weight_bounds = [{low}, {high}]"),
        "`trim --percentiles`": changed('[[step]]\ntype = "trim"\npercentiles = [1, 99]\nredistribute = true'),
        "`--within`": changed('within = ["state"]', controls="shares.csv"),
        "`--weight 1`": PLAIN.replace('weight = "w"', "weight = 1"),
        "`rake --household`": changed(homes, "homes.csv", "people.csv"),
        "`calibrate --household`": changed(homes, "homes.csv", "people.csv", "calibrate"),
        "`--control-errors`": changed("control_errors = true", controls="estimates.csv"),
        "`--control-survey`": changed(f'control_survey = "survey.parquet"\nmargins = {MARGINS}', controls=None),
        "`combine`, two halves of 250 replicates": f"{combined}[[step]]{rake}",
    }


def make_inputs(scale: float) -> tuple[float, float]:
    workloads.make("household", Path(), scale)
    rng, sample, controls = np.random.default_rng(7), pl.read_csv("sample.csv"), pl.read_csv("controls.csv")
    rows = len(sample)
    blanks = {name: sample[name].set(pl.Series(rng.random(rows) < 0.04), None) for name in ("age", "race")}
    sample.with_columns(**blanks).write_csv("blanks.csv")
    controls.with_columns(se=(400 * pl.col("total")).sqrt()).write_csv("estimates.csv")
    for half in (0, 1):
        sample.filter(pl.col("stratum") % 2 == half).write_csv(f"half{half}.csv")

    shares = [sample.group_by("state", name).agg(share=pl.sum("w")) for name in MARGINS[:-1]]
    shares = [one.with_columns(pl.col("share") / pl.sum("share").over("state")) for one in shares]
    pl.concat(shares, how="diagonal").write_csv("shares.csv")

    # Households of 2.5 people on average take their first member's place, weight and response.
    home = np.cumsum(rng.random(rows) < 0.4)
    homes = sample.with_columns(home=home, tenure=rng.integers(2, size=home.max() + 1)[home])
    homes = homes.with_columns(pl.first("w", "stratum", "psu", "nrcell", "state", "responded").over("home"))
    homes.write_csv("homes.csv")
    moved = homes.with_columns(total=pl.col("w") * (1 + 0.2 * pl.col("age").mean().over("home") / 8))
    pl.concat([moved.group_by(name).agg(pl.sum("total")) for name in MARGINS], how="diagonal").write_csv("people.csv")
    moved.unique("home").group_by("tenure").agg(pl.sum("total")).write_csv("tenure.csv")

    quarter = sample.sample(fraction=0.25, seed=1).with_columns(w=4 * pl.col("w"))
    quarter.write_csv("quarter.csv")
    design = "--weight w --strata stratum --psu psu --replicates 80 --seed 1"
    subprocess.run(f"{OURS} bootstrap quarter.csv {design} -q -o survey.parquet", shell=True, check=True)
    final = sample["w"] * controls.filter(pl.col("sex").is_not_null())["total"].sum() / sample["w"].sum() / 0.69
    return round(final.quantile(0.02)), round(final.quantile(0.98))


def timed_recipe(recipe: str, repeats: int) -> Timing:
    Path("job.toml").write_text(recipe)
    return timed(f"{OURS} run job.toml -q -o out.parquet", repeats, "out.parquet")


def benchmark(repeats: int, scale: float, only: Sequence[str] = ("",)) -> None:
    jobs = recipes(*make_inputs(scale))
    print("| job | time | processor | memory | times the plain job (processor) |\n|---|---|---|---|---|")
    plain = timed_recipe(jobs["plain"], repeats)
    for name, recipe in jobs.items():
        if name != "plain" and not any(text in name for text in only):
            continue
        one = plain if name == "plain" else timed_recipe(recipe, repeats)
        times = f"{one.seconds / plain.seconds:.2f} ({one.processor / plain.processor:.2f})"
        print(
            f"| {name} | {one.seconds:.1f} s | {one.processor:.1f} s | {one.gigabytes:.2f} GB | {times} |", flush=True
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--scale", type=float, default=1, help="of the workload's rows")
    parser.add_argument("--only", nargs="+", default=[""], help="the jobs whose names hold one of these")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        benchmark(arguments.repeats, arguments.scale, arguments.only)


if __name__ == "__main__":
    main()
