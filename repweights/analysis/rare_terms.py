"""Find the groups of a model's rows that lie within one sampling unit, and so give a coefficient no variance."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from repweights.analysis.cases import Cases
from repweights.analysis.one_unit import lie_in_one_unit
from repweights.columns.levels import levels_of
from repweights.columns.terms import Term, Variable, variables_of
from repweights.diagnostics import warn
from repweights.engine.arrays import Codes, interaction
from repweights.messages import listing
from repweights.table.table import Table


class Groups(NamedTuple):
    """How a covariate divides the rows."""

    codes: Codes
    name: Callable[[int], str]


def warn_of_groups_in_one_unit(cases: Cases, terms: Sequence[Term], rows: Codes) -> None:
    """Look at all the rows, and then at each level or cell of a term. The reference level counts too."""
    if len(_in_one_unit(cases, rows, np.zeros_like(rows))):
        warn(
            "all the rows of the model seem to rest on one PSU, so the standard errors may be far too small.",
            "Use a larger subpopulation.",
        )
        return
    groups = {variable: _groups(cases.table, variable, rows) for variable in variables_of(terms)}
    places = []
    for term in terms:
        if own := [one for variable in term if (one := groups[variable])]:
            cell, first = interaction(*(one.codes for one in own))
            for row in first[_in_one_unit(cases, rows, cell)]:
                places.append(", ".join(one.name(one.codes[row]) for one in own))
    if places:
        warn(
            f"the estimate for {listing(dict.fromkeys(places), 8, '; ')} seems to rest on one PSU. The replicates "
            "then show none of its variance, so the standard error of a coefficient that compares those rows with "
            "others may be far too small.",
            "Drop the term, or merge its rare levels.",
        )


def _groups(table: Table, variable: Variable, rows: Codes) -> Groups | None:
    """A number divides the rows only if half of them have one value, as with a 0/1 column."""
    column = variable.column
    if variable.categorical:
        levels = levels_of(table, column)
        return Groups(levels.codes[rows], lambda code: f"{column}={levels.label(code)}")
    values = table.numbers(column, rows)[rows]
    usual = np.quantile(values, 0.5, method="lower")
    differs = values != usual
    if differs.mean() > 0.5:
        return None
    return Groups(differs.astype(np.int64), lambda code: f"{column}{'!=' if code else '='}{usual:.15g}")


def _in_one_unit(cases: Cases, rows: Codes, cell: Codes) -> Codes:
    count = (int(cell.max()) + 1) * cases.imputations.count
    return np.flatnonzero(lie_in_one_unit(cases, cases.in_file(rows), cases.crossed(rows, cell), count))
