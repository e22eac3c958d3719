"""Tell a table of control totals from a sample."""

import re
from collections.abc import Mapping

from repweights.inspection.advice import Advice
from repweights.inspection.columns import ColumnSummary
from repweights.inspection.design import Design
from repweights.read.control_headers import VARIABLE, amounts_among, called
from repweights.table.table import Table

MOST_KEYS = 8
MOST_DISTINCT = 0.8  # of the rows; a column with more values is an id or a measure, and is not crossed with others
NAMED_LIKE_AN_ID = re.compile(r"(.*[_ .])?id|caseid", re.IGNORECASE)

FOR_CONTROLS = Advice(
    "This looks like a table of control totals, and not a sample. Inspect the sample and make its replicates, and then "
    "give that file to rake, poststratify or calibrate, in place of WEIGHTED.",
    cautions=["If the rows are a sample after all, make replicates with jkn or bootstrap, and name its --weight."],
    is_complete=False,
)


def looks_like_controls(table: Table, columns: Mapping[str, ColumnSummary], design: Design) -> bool:
    """Whether the file has one column of totals or shares, and a row for each level or cell of its other columns."""
    if design.surveys or design.weights or design.probabilities or design.psus or design.replicates:
        return False
    amounts = amounts_among(table.names)
    keys = [name for name in table.names if name not in amounts and name.casefold() != "se"]
    if len(amounts) != 1 or not 1 <= len(keys) <= MOST_KEYS:
        return False
    if any(NAMED_LIKE_AN_ID.fullmatch(name) or columns[name].type == "other" for name in keys):
        return False
    is_crossed = len(keys) > 1 and not called(keys, VARIABLE)
    if is_crossed and any(columns[name].distinct > MOST_DISTINCT * len(table) for name in keys):
        return False
    return table.frame.select(keys).n_unique() == len(table)
