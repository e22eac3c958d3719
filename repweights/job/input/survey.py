"""Complete a command's options from a known survey, once the input's header has been read."""

from dataclasses import dataclass, replace
from typing import TypeVar

from repweights.design.options import Strata
from repweights.messages import DataError, UsageError
from repweights.read.options import Reading, definition
from repweights.record.declared import Declared
from repweights.surveys import choice, stated_method
from repweights.surveys.choice import Choice
from repweights.surveys.known import Settings, Survey, column_named
from repweights.table.table import Table

T = TypeVar("T", bound=Strata)
VARIANCE = ("method", "fay", "coefficient", "df")  # these make sense only together


@dataclass(frozen=True)
class Supplied:
    """What a known survey adds to a command's options."""

    chosen: Choice
    weight: str | None  # the one in force, if the weights come from a column
    settings: Settings  # those that the user did not give

    @property
    def survey(self) -> Survey:
        return self.chosen.survey

    @property
    def design(self) -> Settings:
        """All of the survey's options, but for the weight."""
        settings = self.survey.settings(self.chosen.names, "")
        return {name: value for name, value in settings.items() if name != "weight"}

    @property
    def keep_if(self) -> str | None:
        has_blanks = self.survey.blank_weights and self.weight and column_named(self.weight, self.chosen.names)
        return f"{self.weight} IS NOT NULL" if has_blanks else None

    @property
    def columns(self) -> list[str | None]:
        stated = stated_method.COLUMNS if self.survey.states_method else ()
        return [self.weight, self.survey.strata, self.survey.psu, *stated]

    def reading(self, reading: Reading) -> Reading:
        return replace(reading, keep_if=[self.keep_if, *reading.keep_if]) if self.keep_if else reading

    def completed(self, options: T) -> T:
        return replace(options, survey=None, **self.settings)

    def declared(self, given: Declared) -> Declared:
        """The user's options with the survey's, as far as the header shows them."""
        awaits_method = self.survey.states_method and not given.complete
        stand_in: Settings = {"method": "brr"} if awaits_method else {}  # every method reads the same columns
        return replace(given, survey=None, **self.settings, **stand_in)

    def settled(self, given: Declared, table: Table) -> Declared:
        """The same in full, now that the rows have been read."""
        survey = self.survey
        settings = self.settings
        if survey.states_method and not given.complete:
            settings = settings | _not_given(stated_method.stated_method(table, survey.replicates), given)
        self.announce(settings if survey.repweights else settings | self.design)
        return replace(given, survey=None, **settings)

    def require_every_replicate(self, count: int, file: str) -> None:
        """The survey's coefficient counts on all of its replicates."""
        survey = self.survey
        if survey.replicates and count != survey.replicates:
            raise DataError(
                f"{survey.title} has {survey.replicates} replicates, and {file} has {count}. Check the survey and its "
                "release, and that no column was lost."
            )

    def announce(self, settings: Settings) -> None:
        self.chosen.announce(settings | ({"keep_if": self.keep_if} if self.keep_if else {}))


def for_sample(options: Strata, reading: Reading, header: Table) -> Supplied | None:
    """What a survey supplies to a command that forms strata or makes replicates."""
    from repweights.replicates.method import Method  # which an analysis starts without

    is_method = isinstance(options, Method)
    has_other_base = options.prob or (isinstance(options, Method) and options.population)
    has_weight = options.weight or has_other_base or _has_fullwt(header, reading)
    if options.survey:
        chosen = choice.named(options.survey, header)
    elif is_method and not has_weight and not options.ignore_design and (found := choice.recognised(header)):
        chosen = found
    else:
        return None
    survey = chosen.survey
    if survey.repweights:
        raise UsageError(
            f"{header.name} is taken for {survey.title}, which has replicates of its own, and new ones would give the "
            f"wrong standard errors. Run the analysis or the step on the file itself, with --survey {survey.name}."
        )
    weight = options.weight if has_weight else chosen.weight(header.name)
    settings = {} if has_weight else {"weight": weight}
    wanted = survey.settings(header.names, "")
    settings |= {name: wanted[name] for name in ("strata", "psu") if not options.given(name)}
    if isinstance(options, Method) and options.type == survey.jackknife:
        defaults = type(options)().settings()
        settings |= {
            name: value for name, value in survey.options.items() if options.settings()[name] == defaults[name]
        }
    supplied = Supplied(chosen, weight, settings)
    supplied.announce(settings)
    return supplied


def for_weights(declared: Declared, reading: Reading, header: Table, needs_design: bool = False) -> Supplied | None:
    """What a survey supplies to a command that reads weights. With `needs_design`, a weight alone will not do."""
    has_fullwt = _has_fullwt(header, reading)
    would_stop = not declared.weight or (needs_design and not declared.repweights)
    if declared.survey:
        chosen = choice.named(declared.survey, header)
    elif would_stop and not has_fullwt and not declared.ignore_design:
        found = choice.recognised(header, declared.weight, declared.repweights)
        if found is None:
            return None
        chosen = found
    else:
        return None
    survey = chosen.survey
    if not survey.repweights and has_fullwt and not declared.weight:
        return Supplied(chosen, None, {})
    weight = declared.weight or chosen.weight(header.name)
    settings: Settings = {} if declared.weight else {"weight": weight}
    if survey.repweights:
        settings |= _not_given(survey.settings(header.names, weight), declared)
    return Supplied(chosen, weight, settings)


def _has_fullwt(header: Table, reading: Reading) -> bool:
    derived = [definition(text)[0].casefold() for text in reading.derive]
    return bool(header.find("fullwt")) or "fullwt" in derived


def _not_given(settings: Settings, declared: Declared) -> Settings:
    """The settings that the user's options leave room for. Another method sets aside the survey's whole variance."""
    method = "brr" if declared.method == "fay" else declared.method
    is_replaced = declared.coefficient or method not in (None, settings.get("method"))
    return {
        name: value
        for name, value in settings.items()
        if not declared.given(name) and not (is_replaced and name in VARIANCE)
    }
