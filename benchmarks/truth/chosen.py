"""The jobs that were chosen: each method and option, and each fault that has been found.

An entry is a job's name. A job that may warn is paired with its remedy, and any other is meant to be sound and silent.
"""

CELLS = "nonresponse --status responded --by cell"
AGAIN = "nonresponse --status again --by cell"
SUBSAMPLED = "nonresponse --status kept --by cell"
MODEL = "nonresponse --status answered --propensity m4,m3,x"
TIED = "nonresponse --status responded --propensity m4,m3"
SPARSE = "nonresponse --status responded --by cell,band --collapse --min-respondents 12"
RAKE = "rake --margins m2,m3,m4"
RAKED = f"{CELLS}, {RAKE}"
RESTORED = f"{CELLS} --response-variance, {RAKE}"
ESTIMATED = "poststratify --margins m4 --control-errors"
BOOTSTRAP = "bootstrap --replicates 100"
GROUPS = "jkn --max-replicates 40"
TWO_FRAMES = "combine --independent --overlap both --multipliers 0.9,0.1"
EFFECTIVE = "analyse --effective-df"
SHARED = "combine --shared --multipliers 1,1"

Entry = str | tuple[str, str]


def on(start: str, *ends: Entry) -> list[Entry]:
    """Put the start of a name, such as a design, before each of several ends."""
    return [f"{start}; {end}" if isinstance(end, str) else (f"{start}; {end[0]}", f"{start}; {end[1]}") for end in ends]


METHODS = [
    *on(
        "simple random, f = 0.8",
        "jkn; none",
        "jk2 --pairs --max-replicates 60; none",
        (f"{GROUPS}; {RAKED}", f"{GROUPS}; {RESTORED}"),
        f"{BOOTSTRAP}; {RESTORED}",
        f"jkn --groups 30; {MODEL} --inverse --response-variance",
        f"{BOOTSTRAP}; {MODEL} --fixed-classes --response-variance, {RAKE}",
    ),
    *on(
        "stratified clusters",
        "jkn; none",
        "jkn --groups 3; none",
        "jk2 --groups 2; none",
        "brr --groups 2; none",
        "brr --fay 0.3 --groups 3; none",
        f"{BOOTSTRAP} --groups 2; none",
        f"brr --groups 2; {RAKED}",
        f"{BOOTSTRAP}; {TIED}",
        *on(
            "jkn",
            MODEL,
            (TIED, f"{TIED} --fixed-classes"),
            (f"trim --max-ratio 1.3 --redo, {RAKE}", f"trim --max-ratio 1.3 --scaled, {RAKE}"),
            (SPARSE, f"{SPARSE} --damp failing"),
            f"{SPARSE} --collapse-on full",
        ),
    ),
    *on(
        "two-stage PPS",
        "jk2; none",
        "brr --max-replicates 16; none",
        f"jk2; {MODEL} --inverse",
        ("brr --fay 0.5; trim --max-ratio 1.5", "brr --fay 0.5; trim --max p85"),
        f"brr --fay 0.5; {SPARSE} --collapse-on full",
    ),
    *on(
        "systematic",
        "sdr --sort order; none",
        "jk2 --pairs --sort order --max-replicates 80; none",
        f"jkn --groups 40 --balance responded; {RAKED}",
        (f"jkn; {TIED}, {RAKE}", f"jkn; {TIED} --fixed-classes, {RAKE}"),
    ),
    "one PSU a stratum; jk2; none",
    "zones, some with one half; jkn; none",
]

PRODUCTION = [
    *on(
        "stratified clusters; jkn --groups 3",
        "rake --margins m2,asked,m4 --blanks skip",
        "rake --margins m4,band --collapse --min-respondents 40 --collapse-on full",
        f"{RAKE} --within area",
        "calibrate --margins m2,m3,m4 --household psu --distance raking",
        ESTIMATED,
        f"{RAKE} --control-survey",
    ),
    f"an area frame and a list; {GROUPS}; combine --independent --overlap both, {RAKE}",
    "two years in the same PSUs; brr --fay 0.5; combine --shared",
    *on(
        "two-stage PPS; jk2",
        f"{RAKED} --weight-bounds p2,p97",
        "trim --percentiles 1,99",
        "trim --min p5 --max p95 --redistribute",
    ),
]

STAGES = [
    *on(
        "two stages, most PSUs taken",
        ("jkn; none", "jkn --ssu-fpc M; none"),
        "jk2 --pairs --ssu-fpc M --max-replicates 80; none",
        f"brr --pairs --ssu-fpc M --max-replicates 80; {RESTORED}",
    ),
    f"three stages, most PSUs taken; {BOOTSTRAP} --ssu-fpc M --row-fpc K; none",
    "households respond as wholes; jkn; nonresponse --status responded --response-variance --response-unit household",
    *on(
        "Brewer's two PSUs of about seven",
        "generalized --estimator deville-2; none",
        "generalized --joint-prob joint; none",
        f"generalized --max-replicates 100; {RESTORED}",
        f"{BOOTSTRAP}; none",
    ),
    *on("Poisson PSUs", "generalized --estimator poisson --max-replicates 100; none", f"{BOOTSTRAP} --poisson; {RAKE}"),
    "two phases, f = 0.5; jkn --max-replicates 60; nonresponse --status taken --by m3 --response-variance",
]

CAP = "trim --max p85 --redistribute"
ENDS = "trim --percentiles 5,95 --scaled"
TWICE_MEDIAN = "trim --max-ratio 2 --scaled"
BY_SIZE = "poststratify --margins stratum"
BY_BAND = "poststratify --margins band --collapse --min-respondents 5"
FINELY = "rake --margins m2,m3,a15,b15,c15"
FAULTS = [
    # A cap after an adjustment.
    *on(
        f"schools, 50 districts by size; {GROUPS}",
        (f"{RAKE}, {CAP}", f"{RAKE}, {CAP} --scaled"),
        f"{RAKE}, {CAP}, {RAKE}",
    ),
    *on(f"adults, unequal probabilities; {BOOTSTRAP}", (f"{RAKE}, {CAP}", f"{RAKE}, {CAP} --scaled")),
    *on(f"schools, by type; {BOOTSTRAP}", (f"{CELLS}, trim --max p75", f"{CELLS}, trim --max p75 --scaled")),
    # Controls that a later step disturbs.
    *on(
        f"adults, unequal probabilities; {GROUPS}",
        (f"{RAKE}, {CELLS}", RAKED),
        ("rake --margins m2,m4, poststratify --margins m3", RAKE),
    ),
    # Response variance that an fpc removes.
    f"businesses, in two phases; {BOOTSTRAP}; {SUBSAMPLED} --response-variance, {AGAIN} --response-variance",
    *on(
        f"simple random, f = 0.8; {GROUPS}",
        (
            f"{MODEL} --inverse --response-variance, {RAKE}, {AGAIN} --response-variance, {RAKE}",
            f"{MODEL} --inverse --response-variance, {AGAIN} --response-variance, {RAKE}",
        ),
    ),
    *on(
        "PSUs refuse, and a few rows; jkn",
        (
            "nonresponse --status responded --response-variance",
            "nonresponse --status responded --response-variance --response-unit psu --whole-units, "
            "nonresponse --status responded --response-variance",
        ),
    ),
    *on(f"businesses, 18 of the 20 largest; {BOOTSTRAP}", (CELLS, f"{CELLS} --response-variance")),
    (
        f"businesses, respondents only; {BOOTSTRAP}; {BY_SIZE}",
        f"businesses, 18 of the 20 largest; {BOOTSTRAP}; {CELLS} --response-variance, {BY_SIZE}",
    ),
    # Waves and files.
    (f"panel, with no ids and in any order; jkn; {SHARED}", f"panel; {GROUPS}; none"),
    *on(
        f"businesses, in two years; {BOOTSTRAP}",
        (f"{CELLS} --response-variance, {SHARED}", f"{CELLS} --response-variance --own-seed, {SHARED}"),
    ),
    f"panel, f = 0.8; {BOOTSTRAP}; {CELLS} --response-variance --own-seed, {SHARED}",
    # A revised weight beside the old replicates.
    *on(f"schools, by type; {BOOTSTRAP}", (f"{RAKED} --full-sample-only", RAKED)),
    *on(
        "two independent samples; jkn",
        (f"{ESTIMATED}, combine --independent, poststratify --margins m4", f"combine --independent, {ESTIMATED}"),
    ),
    # Balanced groups, and controls on another column.
    (
        "adults, 200 at random; jkn --groups 30 --balance m2; poststratify --margins m4",
        "adults, 200 at random; jkn --groups 30; poststratify --margins m4",
    ),
    *on(
        "businesses; jkn --group-size 8 --balance m2",
        ("poststratify --margins m2", "poststratify --margins stratum*m2"),
    ),
    # A percentile that jumps between two classes of weights.
    *on("businesses; jkn --group-size 8", ("trim --percentiles 5,95 --redo", "trim --redo --min p5 --max p95")),
    *on(f"schools, by type; {GROUPS}", ("trim --max-ratio 2 --scaled", "trim --max 20 --scaled")),
    # Fixed limits that do not rise with a jackknife's replicates.
    *on(
        f"adults, unequal probabilities; {GROUPS}",
        ("trim --max p90 --redo", "trim --max p90 --scaled"),
        (f"trim --max p90 --redo, {RAKE}", f"trim --max p90 --scaled, {RAKE}"),
    ),
    *on("schools, by type; jkn", ("trim --min p30 --redo", "trim --min p30 --scaled")),
    # Limits that are estimated afresh after an adjustment.
    *on(
        "adults, unequal probabilities",
        *on(GROUPS, f"{CELLS}, {ENDS}", (f"{RAKE}, {ENDS}", f"{ENDS}, {RAKE}")),
        *on(BOOTSTRAP, f"{CELLS}, {TWICE_MEDIAN}", (f"{RAKE}, {TWICE_MEDIAN}", f"{TWICE_MEDIAN}, {RAKE}")),
    ),
    # Degrees of freedom.
    "a group in 4 of 40 PSUs; jkn; none",
    *on("frames of 6 PSUs and of 200; jkn", TWO_FRAMES, f"{TWO_FRAMES} --source frame"),
    "adults, 30 PSUs, a term of 8 levels; jkn; none",
    # Many constraints.
    *on("16 PSUs; brr --fay 0.3", ("rake --margins zone,town", "rake --margins m2,m4")),
    *on(
        "adults, 200 with unequal probabilities",
        (f"jkn; {FINELY}", f"jkn; {RAKE}"),
        (f"jk2 --pairs; {FINELY}", f"jk2 --pairs; {RAKE}"),
    ),
    *on("adults, 200 at random", ("jkn; rake --margins a15,b15,c15", "jk2 --pairs; rake --margins a15,b15,c15")),
    # Skewed totals, and few very unequal PSUs.
    f"businesses; {BOOTSTRAP}; none",
    *on(f"businesses; {BOOTSTRAP}", (RAKE, f"{RAKE},stratum"), "calibrate --margins m2,m3,m4,z --distance raking"),
    *on("businesses, few of the smallest; jkn", (RAKE, f"rake --margins m2,stratum, {EFFECTIVE}"), EFFECTIVE),
    *on(
        "schools, 40 whole districts",
        ("jkn; none", f"jkn; {EFFECTIVE}"),
        (f"{BOOTSTRAP}; {EFFECTIVE}", f"jkn; {EFFECTIVE}"),
        (f"brr --fay 0.5 --pairs; {EFFECTIVE}", f"jkn; {EFFECTIVE}"),
    ),
    *on("stratified clusters, further statistics; jkn", EFFECTIVE),
    # A mean by an imputed column.
    f"schools, with poverty left blank; {GROUPS}; rake --margins m3,asked --blanks impute",
    "stratified clusters; jkn --groups 3; rake --margins m2,asked,m4 --blanks impute --impute-by m2",
    # Warnings that have fired on sound jobs.
    f"two-stage PPS; jk2; trim --max-ratio 1.5, {RAKE}",
    f"adults, with 40 certainties; {GROUPS}; {CELLS}",
    *on(
        f"adults, 30 PSUs; {BOOTSTRAP}",
        (BY_BAND, f"{BY_BAND} --damp failing"),
        (f"{BY_BAND} --collapse-on full", f"{BY_BAND} --collapse-on full --damp failing"),
    ),
]

SIXTY = "bootstrap --replicates 60"
SPARSE_MARGINS = "adults, 30 PSUs, sparse margins"
STOPPED_BY_A_REPLICATE = [
    f"{SPARSE_MARGINS}; brr; rake --margins m2,m4,few",
    f"{SPARSE_MARGINS}; {SIXTY}; rake --margins m2,m4,few",
    f"{SPARSE_MARGINS}; brr; rake --margins m2,m4,region",
    f"adults, 300 at random; {SIXTY}; calibrate --margins m2,m3,m4,a15",
    f"adults, 400 at random; {SIXTY}; rake --margins m2*m4,m3 --bounds 0.6,1.6",
    f"adults, 400 at random; {SIXTY}; calibrate --margins m2,m3,m4 --bounds 0.7,1.4",
    f"a poll; {SIXTY}; rake --margins gender,age,region --weight-bounds 0.3*p50,5*p50",
]
DAMPED_CELLS = "nonresponse --status responded --by cell,band --collapse --min-respondents 1 --damp failing"
DAMPING = [
    *on(
        f"adults, unequal probabilities; {GROUPS}",
        (f"{DAMPED_CELLS}, trim --min p40 --redo", f"{DAMPED_CELLS}, trim --min p40 --scaled"),
    ),
    *on("a large cell in 1 of 30 PSUs; jkn", (f"{BY_SIZE} --damp failing", "poststratify --margins m2")),
    f"a small cell in 1 of 30 PSUs; jkn; {BY_SIZE} --damp failing",
    f"adults, 30 PSUs, a term of 2%; {SIXTY}; none",
    f"{SPARSE_MARGINS}; {SIXTY}; nonresponse --status responded --by cell,few --collapse --damp failing, "
    "trim --max p95 --scaled, rake --margins m2,m4,few --damp failing",
    *(f"{job} --damp {mode}" for mode in ("failing", "all") for job in STOPPED_BY_A_REPLICATE),
]

FURTHER_STATISTICS = [
    *on("stratified clusters, further statistics", f"jkn; {RAKED}", f"{BOOTSTRAP}; {RAKED}"),
    f"two-stage PPS, further statistics; brr; {RAKED}",
    *on("16 PSUs, further statistics", "jkn; rake --margins m2,m4", "brr --fay 0.3; rake --margins m2,m4"),
]

SECTIONS = {
    "Methods and adjustments": METHODS,
    "Production weighting": PRODUCTION,
    "More stages, unequal probabilities and two phases": STAGES,
    "Jobs that have gone wrong": FAULTS,
    "Damping": DAMPING,
    "Further statistics and tests": FURTHER_STATISTICS,
}
ENTRIES = [entry for entries in SECTIONS.values() for entry in entries]
REMEDIES = dict(entry for entry in ENTRIES if isinstance(entry, tuple))
SOUND = {entry for entry in ENTRIES if isinstance(entry, str)}


def names_in(section: str) -> list[str]:
    return [entry if isinstance(entry, str) else entry[0] for entry in SECTIONS[section]]
