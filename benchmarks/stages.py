"""Time a two-stage bootstrap of 200,000 rows × 500 against the same job with one stage, and print Markdown.

python benchmarks/stages.py [--repeats 3] [--scale 0.1]

Every row is a second-stage unit, which is the hardest case. Needs GNU time.
"""

import argparse
import os
import tempfile
from pathlib import Path

import polars as pl
import workloads
from timing import OURS, in_turns

BARE = "bootstrap household/sample.csv --weight w --strata stratum --psu psu --seed 1 --keep id,y"
STAGES = {"fpc": "psus", "ssu_fpc": "people"}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--scale", type=float, default=1)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        workloads.make("household", Path("household"), arguments.scale)
        sample = pl.read_csv("household/sample.csv")
        people = (pl.col("w").sum().over("stratum", "psu") * 0.8).round().cast(int)
        sample.with_columns(psus=5, people=people).write_csv("household/sample.csv")
        keys = "".join(f'{key} = "{column}"\n' for key, column in STAGES.items())
        recipe = Path("household/recipe.toml").read_text()
        Path("household/stages.toml").write_text(recipe.replace("[replicates]\n", f"[replicates]\n{keys}"))
        jobs = {
            "replicates alone": (BARE, f"{BARE} --fpc {STAGES['fpc']} --ssu-fpc {STAGES['ssu_fpc']}"),
            "with nonresponse and raking": ("run household/recipe.toml", "run household/stages.toml"),
        }
        print("| job | one stage | two stages | times |\n|---|---|---|---|")
        for name, pair in jobs.items():
            commands = [(f"{OURS} {job} -q -o out.parquet", "out.parquet") for job in pair]
            runs = in_turns(commands, arguments.repeats)
            cells = [
                f"{one.seconds:.2f} s ({one.processor:.1f} s of processor), {one.gigabytes:.2f} GB" for one in runs
            ]
            print(f"| {name} | {' | '.join(cells)} | {runs[1].seconds / runs[0].seconds:.1f} |", flush=True)


if __name__ == "__main__":
    main()
