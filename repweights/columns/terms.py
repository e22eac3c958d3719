"""Terms such as `age,C(region),sex:age` as a sparse model matrix."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from repweights.columns.levels import cells_of, levels_of
from repweights.engine.arrays import Codes, Floats, interaction
from repweights.messages import DataError, UsageError
from repweights.options import option
from repweights.table.table import Table

MOST_COLUMNS = 1000
MARKED = re.compile(r"([CN])\((.+)\)")  # C(COL) is categorical and N(COL) is numeric, whatever they hold
FORMULA = re.compile(r"[+*^~]|^\w+\(.+\)$")  # as in R's a + b, a*b and log(a)


@dataclass(frozen=True)
class Variable:
    column: str
    categorical: bool

    def present(self, table: Table, rows: Codes) -> Codes:
        """Those of `rows` that have a value."""
        if self.categorical:
            return rows[levels_of(table, self.column).codes[rows] >= 0]
        return rows[~np.isnan(table.numbers(self.column, rows, blanks=True)[rows])]


Term = tuple[Variable, ...]


@dataclass(frozen=True)
class ModelMatrix:
    """One row for each distinct pattern of covariates. The first column is the intercept."""

    pattern: Codes  # for each of the rows that it was built on
    x: Any
    names: list[str]
    main_effect: list[bool]
    parts: list[dict[Variable, int]]  # the variables of each column, with a categorical one's level
    first_levels: dict[Variable, int]
    terms: dict[str, slice]  # each term's columns

    def on(self, positions: Codes) -> "ModelMatrix":
        """The same columns, for some of the rows that it was built on."""
        if len(positions) == len(self.pattern):
            return self
        used, pattern = np.unique(self.pattern[positions], return_inverse=True)
        return replace(self, pattern=pattern, x=self.x[used])

    def row(self, values: Mapping[Variable, float]) -> Floats:
        """The row for these values or level codes. Other numbers are 0, and other categories their first level."""

        def part(variable: Variable, level: int) -> float:
            if variable.categorical:
                return values.get(variable, self.first_levels[variable]) == level
            return values.get(variable, 0)

        return np.array([np.prod([part(*pair) for pair in column.items()]) for column in self.parts], dtype=float)


def terms_option(help: str, metavar: str = "TERMS", **rules: Any) -> Any:
    return option("list", metavar, help, names=possible_columns, **rules)


def possible_columns(term: str) -> list[str]:
    """Only the header can tell whether a colon or a bracket is part of a name."""
    parts = [part.strip() for part in term.split(":")]
    unmarked = [marked[2].strip() for part in parts if (marked := MARKED.fullmatch(part))]
    return [term, *parts, *unmarked]


def parse_terms(table: Table, texts: Sequence[str]) -> list[Term]:
    terms: dict[frozenset[Variable], Term] = {}
    for text in texts:
        parts = [text] if table.find(text) else [part.strip() for part in text.split(":")]
        term = tuple(dict.fromkeys(_variable(table, part) for part in parts))
        if len(term) < len(parts):
            raise UsageError(f"the term '{text}' names a column twice. For a square, add a column that holds it.")
        terms.setdefault(frozenset(term), term)
    return list(terms.values())


def variables_of(terms: Sequence[Term]) -> list[Variable]:
    return list(dict.fromkeys(variable for term in terms for variable in term))


def model_matrix(table: Table, terms: Sequence[Term], rows: Codes) -> ModelMatrix:
    """Treatment coding against each variable's first level, with R's rule for interactions."""
    from scipy import sparse  # here, since terms are parsed by jobs that should start without it

    codes: dict[Variable, Codes] = {}
    numbers: dict[Variable, Floats] = {}
    labels: dict[Variable, list[str]] = {}
    levels: dict[Variable, list[int]] = {}
    for variable in variables_of(terms):
        if variable.categorical:
            cells = cells_of(table, [variable.column], rows)
            codes[variable] = cells.codes
            levels[variable] = cells.levels[:, 0].tolist()
            labels[variable] = [f"{variable.column}={cells.factors[0].label(code)}" for code in cells.levels[:, 0]]
        else:
            numbers[variable] = table.numbers(variable.column, rows)[rows]
            codes[variable] = np.unique(numbers[variable], return_inverse=True)[1]
        if codes[variable].max() == 0:
            raise DataError(f"the model is singular: '{variable.column}' has only one value. Leave it out.")
    pattern, first = interaction(*codes.values())

    in_model: set[frozenset[Variable]] = {frozenset(term) for term in terms} | {frozenset()}
    blocks = [sparse.csr_array(np.ones((len(first), 1)))]
    names = ["intercept"]
    main_effect = [True]
    parts: list[dict[Variable, int]] = [{}]
    spans: dict[str, slice] = {}
    for term in terms:
        own: list[dict[Variable, int]] = [{}]
        index = np.zeros(len(first), dtype=np.int64)
        value = np.ones(len(first))
        titles = [""]
        for variable in term:
            if not variable.categorical:
                value = value * numbers[variable][first]
                titles = [f"{title}:{variable.column}" for title in titles]
                own = [column | {variable: -1} for column in own]
                continue
            skip = int(frozenset(term) - {variable} in in_model)
            level = codes[variable][first] - skip
            kept = labels[variable][skip:]
            if len(names) + len(titles) * len(kept) > MOST_COLUMNS:
                raise DataError(
                    f"'{variable.column}' has {len(labels[variable]):,} levels, too many for a model. If it is a "
                    f"numeric variable, write N({variable.column})."
                )
            index = index * len(kept) + np.maximum(level, 0)
            value = value * (level >= 0)
            titles = [f"{title}:{label}" for title in titles for label in kept]
            own = [column | {variable: code} for column in own for code in levels[variable][skip:]]
        block = sparse.csr_array((value, (np.arange(len(first)), index)), shape=(len(first), len(titles)))
        # Every cell of a crossing would add up to the intercept.
        crossed = all(variable in labels and frozenset(term) - {variable} not in in_model for variable in term)
        blocks.append(block[:, int(crossed) :])
        title = ":".join(f"C({one.column})" if one.categorical else one.column for one in term)
        spans[title] = slice(len(names), len(names) + blocks[-1].shape[1])
        names += [title[1:] for title in titles[int(crossed) :]]
        parts += own[int(crossed) :]
        main_effect += [len(term) == 1] * (len(titles) - crossed)
    x = sparse.hstack(blocks, format="csr")
    x.eliminate_zeros()
    first_levels = {variable: found[0] for variable, found in levels.items()}
    return ModelMatrix(pattern, x, names, main_effect, parts, first_levels, spans)


def _variable(table: Table, text: str) -> Variable:
    if not text:
        raise UsageError("a term is empty. Write terms as in age,C(region),sex:age.")
    forced = None if table.find(text) else MARKED.fullmatch(text)
    if forced:
        return Variable(table.resolve(forced[2].strip()), forced[1] == "C")
    if not table.find(text) and FORMULA.search(text):
        raise UsageError(
            f"'{text}' is not a column, and terms are not a formula. Put commas between them, and write a*b as "
            "a,b,a:b. For a power or a logarithm, make a column first, as with --derive 'age2 = age * age'."
        )
    name = table.resolve(text)
    return Variable(name, table.info(name).labelled or table.is_text(name))
