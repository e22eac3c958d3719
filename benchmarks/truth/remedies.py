"""Follow a warning's advice mechanically, by editing the job."""

from collections.abc import Callable
from dataclasses import replace

from truth.jobs import Command, Job

Edit = Callable[[Job], Job]


def _in_steps(word: str, edit: Callable[[Command], Command], having: tuple[str, ...] = ()) -> Edit:
    """Edit each step of this kind, or only those that have one of some options."""

    def applies(step: Command) -> bool:
        return word in (step.word, "any") and (not having or step.has(*having))

    return lambda job: replace(job, steps=tuple(edit(step) if applies(step) else step for step in job.steps))


def _moved_first(*words: str) -> Edit:
    return lambda job: replace(job, steps=tuple(sorted(job.steps, key=lambda step: step.word not in words)))


def _fixed_cap(step: Command) -> Command:
    if not step.has("percentiles"):
        return step.without("max-ratio").adding("--max p90")
    lower, upper = step.options["percentiles"].split(",")
    return step.without("percentiles").adding(f"--min p{lower} --max p{upper}")


def _higher_cap(step: Command) -> Command:
    return step.without("max-ratio", "percentiles", "min").adding("--max p99")


def _fixed_classes(step: Command) -> Command:
    return step if step.has("inverse") else step.adding("--fixed-classes")


def _stacked_first(job: Job) -> Job:
    return replace(job, steps=tuple(step for step in job.steps if step.word != "combine"))


def _one_margin(step: Command) -> Command:
    return step.adding(f"--margins {step.options['margins'].split(',')[0]}")


def _all_controls_last(job: Job, further: tuple[str, ...] = ()) -> Job:
    """Meet all the job's margins, and any further ones, in one step at the end."""
    controls = [step for step in job.steps if step.has("margins")]
    others = [step for step in job.steps if not step.has("margins")]
    if controls and (controls[-1].word == "noncoverage" or controls[-1].has("control-errors")):
        # These controls disagree with the earlier ones, so no step can meet both.
        return replace(job, steps=(*others, controls[-1]))
    margins = dict.fromkeys([*(name for step in controls for name in step.options["margins"].split(",")), *further])
    options = {name: value for step in controls for name, value in step.options.items()}
    last = Command("rake", options | {"margins": ",".join(margins)})
    if any(step.word == "calibrate" for step in controls):
        last = replace(last, word="calibrate")
    if last.word == "calibrate" and last.has("bounds", "weight-bounds") and not last.has("distance"):
        last = last.adding("--distance raking")
    return replace(job, steps=(*others, last))


def _scaled_or_controlled(job: Job) -> Job:
    """Add --scaled where the warning offers it, and otherwise meet controls for what was adjusted."""
    job = _in_steps("trim", lambda step: step.without("redo"))(job)
    if job.can_be_scaled:
        return _in_steps("trim", lambda step: step.adding("--scaled"))(job)
    adjusted = [step.options.get("by", "m4,m3") for step in job.steps if step.word == "nonresponse"]
    return _all_controls_last(job, tuple(name for names in adjusted for name in names.split(",")))


# A key is the name of a hazard in the design record. Steps are put in order before their options are changed.
EDITS: dict[str, Edit] = {
    "unrelated replicates": _stacked_first,
    "control errors of several files": _moved_first("combine"),
    "earlier response rates": _moved_first("nonresponse"),
    "controls undone": _all_controls_last,
    "controls replaced": _all_controls_last,
    "response variance": _in_steps("nonresponse", lambda step: step.adding("--response-variance")),
    "same response noise": _in_steps("nonresponse", lambda step: step.adding("--own-seed"), ("response-variance",)),
    "re-cut classes": _in_steps("nonresponse", _fixed_classes, ("propensity",)),
    "unweighted model": _in_steps("nonresponse", lambda step: step.without("unweighted"), ("propensity",)),
    "merge forced by a replicate": _in_steps("any", lambda step: step.adding("--damp failing"), ("collapse",)),
    "estimated cap": _scaled_or_controlled,
    "trimmed after adjusting": _scaled_or_controlled,
    "cap on doubled weights": _scaled_or_controlled,
    "redone limits": _scaled_or_controlled,
    "unstable limit": _in_steps("trim", _fixed_cap, ("max-ratio", "percentiles")),
    "cap cuts most rows": _in_steps("trim", _higher_cap),
    "control errors lost": _in_steps("poststratify", lambda step: step.adding("--control-errors")),
    "controls across size classes": lambda job: _all_controls_last(job, ("stratum",)),
    "many constraints": _in_steps("any", _one_margin, ("margins",)),
    "constraints on PSUs": _in_steps("any", _one_margin, ("margins",)),
    "balance": lambda job: replace(job, method=job.method.without("balance")),
    "later stages": lambda job: replace(job, method=job.method.adding("--ssu-fpc M")),
    "unequal PSUs": lambda job: replace(job, analyse=job.analyse.adding("--effective-df")),
    "heavy PSUs kept": lambda job: replace(job, method=Command.parse("jkn")),
    "off centre": _in_steps("any", lambda step: step.without("full-sample-only")),
}


def remedied(job: Job, advice: dict[str, str]) -> Job | None:
    """Give the job that follows these warnings, which are keyed by hazard, or None if none of them can be followed."""
    edited = job
    for hazard, edit in EDITS.items():
        if hazard in advice:
            edited = edit(edited)
    edited = edited.without_refused_scaling()
    return None if edited == job else edited
