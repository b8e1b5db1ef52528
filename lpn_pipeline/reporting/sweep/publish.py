"""The comparison as a paper has it: table.tex and table.md, and slices.csv behind them."""

import re
from collections.abc import Callable
from typing import NamedTuple

from lpn_pipeline.reporting.sweep.methods import NO_GUARANTEE, Comparison
from lpn_pipeline.reporting.sweep.table import SCORES, Score, as_csv

#: The first of these sets that the jobs have is shown.
_SHOWN = (("psnr", "ssim"), ("val_psnr",), ("seconds_per_slice",))
_LATEX = {
    **{sign: f"\\{sign}" for sign in "&%$#_{}"},
    **{sign: f"{{{sign}}}" for sign in "[]*-`"},  # which would join the command or sign before them
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "±": r"$\pm$",
    NO_GUARANTEE: r"$^\dagger$",
}


class _Number(NamedTuple):
    mean: str
    deviation: str
    is_best: bool


class Table:
    """Methods down, and each problem's scores across."""

    def __init__(self, comparison: Comparison) -> None:
        self.comparison = comparison
        cells = comparison.cells.values()
        keys = next((keys for keys in _SHOWN if any(c.summary(keys[0]) for c in cells)), ())
        self.scores = [score for score in SCORES if score.key in keys]
        self.columns = [(p, score) for p in comparison.problems for score in self.scores]
        self._numbers = [self._column(*column) for column in self.columns]

    def markdown(self) -> str:
        def number(value: _Number) -> str:
            text = " ± ".join(filter(None, value[:2]))
            return f"**{text}**" if value.is_best else text

        titles = [", ".join(filter(None, [problem, s.title])) for problem, s in self.columns]
        rule = [":--", *["--:"] * len(titles)]
        rows = [["Method", *map(_markdown, titles)], rule, *self._rows(_markdown, number)]
        lines = [f"| {' | '.join(row)} |" for row in rows]
        return "\n".join([*lines, "", _markdown(self._caption()), ""])

    def latex(self) -> str:
        def number(value: _Number) -> str:
            text = r" \pm ".join(filter(None, value[:2]))
            return rf"$\mathbf{{{text}}}$" if value.is_best else f"${text}$"

        span, problems = len(self.scores), self.comparison.problems
        above = ["", *(rf"\multicolumn{{{span}}}{{c}}{{{_latex(name)}}}" for name in problems)]
        heading = [above] * any(problems) + [["Method", *(s.title for _, s in self.columns)]]
        head, body = (
            [" & ".join(row) + r" \\" for row in rows]
            for rows in (heading, self._rows(_latex, number))
        )
        rules = ("toprule", "midrule", "bottomrule")
        lines = [
            r"% It looks best with \usepackage{booktabs,graphicx}. With them it shrinks to fit.",
            r"\providecommand{\resizebox}[3]{#3}",
            "".join(rf"\providecommand{{\{rule}}}{{\hline}}" for rule in rules),
            r"\begin{table}",
            r"\centering",
            rf"\caption{{{_latex(self._caption())}}}",
            r"\smallskip\sbox0{%",
            rf"\begin{{tabular}}{{l{'c' * len(self.columns)}}}",
            *(r"\toprule", *head, r"\midrule", *body, r"\bottomrule"),
            r"\end{tabular}}",
            r"\ifdim\wd0>\linewidth\resizebox{\linewidth}{!}{\usebox0}\else\usebox0\fi",
            r"\end{table}",
        ]
        return "\n".join(lines) + "\n"

    def slices_csv(self) -> str:
        """A row for each method, problem, seed and slice."""
        cells = self.comparison.cells
        known = {key for cell in cells.values() for each in cell.samples.values() for key in each}
        scores = [score for score in SCORES if score.key in known]
        rows = [
            [method, problem, *place, *(values.get(score.key) for score in scores)]
            for (method, problem), cell in cells.items()
            for place, values in cell.samples.items()
        ]
        return as_csv([["method", "problem", "seed", "slice", *(s.column for s in scores)], *rows])

    def _column(self, problem: str, score: Score) -> dict[str, _Number]:
        cells = self.comparison.column(problem).items()
        summaries = {method: each for method, cell in cells if (each := cell.summary(score.key))}
        means = [mean for mean, _ in summaries.values()]
        best = score.show(score.best(means)) if score.best and len(means) > 1 else None
        return {
            method: _Number(
                score.show(mean),
                "" if deviation is None else score.show(deviation),
                score.show(mean) == best,
            )
            for method, (mean, deviation) in summaries.items()
        }

    def _rows(
        self, escape: Callable[[str], str], number: Callable[[_Number], str]
    ) -> list[list[str]]:
        return [
            [escape(method), *(number(n[method]) if method in n else "" for n in self._numbers)]
            for method in self.comparison.methods
        ]

    def _caption(self) -> str:
        counts = sorted({len(cell.samples) for cell in self.comparison.cells.values()})
        count = f"{counts[0]} to {counts[-1]}" if counts[1:] else counts[0]
        notes = [f"Mean ± standard deviation over slices and seeds (n = {count})."]
        notes += ["The best is in bold."] * (len(self.comparison.methods) > 1)
        if any(NO_GUARANTEE in method for method in self.comparison.methods):
            notes.append(f"{NO_GUARANTEE}No guarantee of convergence.")
        return " ".join([*notes, *self.comparison.warnings()])


def _one_line(text: str) -> str:
    return "".join(sign if sign.isprintable() else " " for sign in text)


def _latex(text: str) -> str:
    return "".join(_LATEX.get(sign, sign) for sign in _one_line(text))


def _markdown(text: str) -> str:
    """Escape what Markdown would read as markup. An underscore within a word is none."""
    return re.sub(r"[\\`*\[\]<>|&~$]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", _one_line(text))
