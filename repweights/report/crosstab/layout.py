"""What every form of a table shares: its headings, the spelling of its figures, and its footnotes."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from repweights.analysis.crosstab import precision
from repweights.analysis.crosstab.figures import Cell, Crosstab, Panel, Question, Test
from repweights.analysis.shares import FEW_EVENTS
from repweights.analysis.table import MOST_DIGITS, Table
from repweights.messages import counted
from repweights.report.digits import spelled_df, spelled_p
from repweights.report.telling import replicates_in_words

BLANK = "-"
BASE = "Unweighted n"
TESTS = {"rao_scott_f": "Rao-Scott", "wald_f": "Wald"}
ERRORS = {"moe": ("moe",), "se": ("se",), "interval": ("lower", "upper")}
ADDING = {"column": "down each column", "row": "across each row", "total": "over the groups' cells of each question"}


@dataclass(frozen=True)
class Layout:
    crosstab: Crosstab
    options: Table

    @property
    def title(self) -> str:
        if self.options.title:
            return self.options.title
        questions = self.crosstab.panels[0].questions
        subject = questions[0].name.label if len(questions) == 1 else "Results"
        return f"{subject}, by {self.crosstab.across.label}" if self.crosstab.across else subject

    @property
    def subtitle(self) -> str:
        shares = [question.is_share for question in self.crosstab.questions]
        kinds = ["percentages"] if any(shares) else []
        if not all(shares):
            kinds.append("means")
        errors = {
            "moe": f"{self.level} margins of error",
            "se": "standard errors",
            "interval": f"{self.level} confidence intervals",
        }
        across = self.crosstab.across
        by = f", by {across.label}" if across and self.options.title else ""
        where = f", where {' and '.join(self.options.where)}" if self.options.where else ""
        return f"Weighted {' and '.join(kinds)} with {errors[self.options.show]}{by}{where}"

    @property
    def level(self) -> str:
        return f"{100 * self.options.confidence:g}%"

    @property
    def error_names(self) -> tuple[str, ...]:
        """The fields of a cell that stand beside its estimate."""
        return ERRORS[self.options.show]

    @property
    def has_row_bases(self) -> bool:
        """Whether a last column gives each line's n, as the base of its percentages."""
        return self.options.percent == "row"

    def figures(self, question: Question, cell: Cell) -> list[float | None]:
        """Give the estimate and its errors as they are published, with shares as percentages."""
        fields = cell._asdict()
        scale = 100 if question.is_share else 1
        values = (fields[name] for name in ("estimate", *self.error_names))
        return [None if math.isnan(value) else scale * value for value in values]

    def digits(self, question: Question) -> int:
        """The decimal places of a question's figures. Unless they are given, no mean's error is shown as zero."""
        if self.options.digits is not None:
            return self.options.digits
        if question.is_share:
            return 1
        (cells,) = question.cells
        sampled = [cell for cell in cells if cell.se > precision.KNOWN * abs(cell.estimate)]
        least = min((cell.se if self.options.show == "se" else cell.moe for cell in sampled), default=1)
        return next((digits for digits in range(1, MOST_DIGITS) if round(least, digits)), MOST_DIGITS)

    def spelled(self, question: Question, cell: Cell) -> tuple[str, str]:
        """Spell the estimate, and what stands beside it."""
        values = self.figures(question, cell)
        digits = self.digits(question)
        estimate, *errors = ("" if value is None else f"{value:z,.{digits}f}" for value in values)
        if not all(errors):
            return estimate or BLANK, ""
        return estimate, {"moe": "±{}", "se": "({})", "interval": "({}, {})"}[self.options.show].format(*errors)

    def heading(self, question: Question) -> str:
        return question.name.label + (" (%)" if question.statistic == "proportion" else "")

    def panel_heading(self, panel: Panel) -> str:
        return "; ".join(f"{column.label}: {level.label}" for column, level in panel.domain.items())

    def test_line(self, test: Test) -> str:
        if math.isnan(test.f):
            return "No test could be made"
        p = spelled_p(test.p)
        df = ", ".join(spelled_df(one).replace(",", "") for one in (test.df1, test.df2))
        relation = f"< {p[1:]}" if p.startswith("<") else f"= {p}"
        return f"{TESTS[test.statistic]} F({df}) = {test.f:,.2f}, p {relation} {test.mark}".strip()

    def notes(self) -> Iterator[str]:
        questions = self.crosstab.questions
        cells = [cell for question in questions for line in question.cells for cell in line]
        tests = [question.test for question in questions if question.test]
        yield self._rule({cell.mark for cell in cells})
        if any(cell.mark == precision.DOUBTFUL for cell in cells):
            yield (
                f"{precision.DOUBTFUL} Use with care: it has fewer than {precision.LEAST_DF} degrees of freedom, or "
                "is 0% or 100%."
            )
        if any(test.mark for test in tests):
            yield f"{precision.DOUBTFUL} after a test: it leaves out an empty row or column, or its p may be far off."
        if any(math.isnan(cell.estimate) for cell in cells):
            yield f"A dash ({BLANK}) stands where there are no answers to estimate from."
        yield " ".join(self._base())
        yield " ".join(self._method([cell.df for cell in cells if not math.isnan(cell.se)]))
        if tests:
            kinds = {
                "rao_scott_f": "Rao and Scott's second-order F for percentages",
                "wald_f": "an adjusted Wald F for means",
            }
            used = [words for kind, words in kinds.items() if any(test.statistic == kind for test in tests)]
            yield f"Each test is of no difference among the groups: {', and '.join(used)}."

    def _rule(self, marks: set[str]) -> str:
        rule = f"an effective sample size under {precision.LEAST_SIZE}"
        if any(question.is_share for question in self.crosstab.questions):
            rule += (
                f", or a percentage whose {precision.RULE_CONFIDENCE:.0%} interval spans {100 * precision.WIDE:.0f} "
                f"points or more, or spans over {100 * precision.NARROW:.0f} points and over "
                f"{precision.RELATIVELY_WIDE:.0%} of it (NCHS's standard for proportions)"
            )
        if precision.UNRELIABLE in marks:
            return f"{precision.UNRELIABLE} Too imprecise to publish: no sound standard error, {rule}."
        return f"No figure is too imprecise to publish, which would be {rule}."

    def _base(self) -> Iterator[str]:
        crosstab = self.crosstab
        if self.options.rows:
            yield f"Percentages add to 100 {ADDING[self.options.percent]}."
        yield "Those who gave no answer to a question are left out of it."
        if crosstab.across and crosstab.ungrouped:
            fate = "only in the total" if self.options.percent == "column" else "in no percentage"
            yield f"Those with no value for {crosstab.across.label} (n = {crosstab.ungrouped:,}) count {fate}."

    def _method(self, df: list[float]) -> Iterator[str]:
        crosstab = self.crosstab
        source = f"Standard errors come from {replicates_in_words(crosstab.method, crosstab.replicates)}"
        if df:
            span = dict.fromkeys(map(spelled_df, (min(df), max(df))))
            kind = "effective degrees" if self.options.effective_df else "degrees"
            source += f", with {' to '.join(span)} {kind} of freedom"
        yield f"{source}."
        if crosstab.imputations > 1:
            yield f"They allow for {counted(crosstab.imputations, 'imputation')}, by Rubin's rules."
        has_shares = any(question.is_share for question in crosstab.questions)
        if self.options.show == "moe":
            yield "A margin of error is t times the standard error."
            if has_shares:
                yield (
                    f"For a percentage within about {FEW_EVENTS} cases of 0 or 100, it is the longer side of the "
                    "Korn-Graubard interval."
                )
        elif self.options.show == "interval" and has_shares:
            yield "Intervals for percentages are Korn and Graubard's."
