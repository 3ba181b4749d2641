"""The table of parameters, in LaTeX."""

import math
from collections.abc import Collection, Iterable, Iterator
from typing import NamedTuple

import numpy as np
import sympy as sp

from tbjax.algebra.escaping import text, text_in_math
from tbjax.algebra.printing import Printer, number
from tbjax.algebra.symbols import Symbols

_HEADER = ("Symbol", "Meaning", "Value", "Unit", "Source")
_SHARES = {"Meaning": 0.33, "Unit": 0.15, "Source": 0.1}  # of the line, for columns that wrap
_CHARACTERS, _MOST_LINES = 90, 36  # across a line, and down one page


class _Entry(NamedTuple):
    symbol: str  # this and the value are formulas, and the rest plain text
    meaning: str
    value: str
    unit: str
    source: str


class ParameterTable:
    """Of the parameters that are `named`. One of the `controls` has its range for a value."""

    def __init__(
        self,
        table: Symbols,
        printer: Printer,
        named: Iterable[str],
        controls: Collection[sp.Symbol] = (),
    ) -> None:
        self._sources: dict[str, int] = {}
        self._entries = list(self._read(table, printer, named, controls))

    def _read(
        self,
        table: Symbols,
        printer: Printer,
        named: Iterable[str],
        controls: Collection[sp.Symbol],
    ) -> Iterator[_Entry]:
        for name in named:
            parameter = table.model.parameters[name]
            for symbol in (x for x in np.ravel(table.p[name]) if x in table.values):
                marks = ["assumed"] if parameter.assumed else []
                if parameter.source and symbol not in controls:
                    count = self._sources.setdefault(parameter.source, len(self._sources) + 1)
                    marks.append(f"[{count}]")
                value = number(table.values[symbol])
                if symbol in controls:
                    lower, upper = map(number, table.ranges[symbol])
                    value, marks = rf"{lower} \text{{ to }} {upper}", ["control"]
                elif callable(parameter.value):
                    value = r"\text{varies}"
                tex = printer.doprint(symbol)
                yield _Entry(tex, parameter.description, value, parameter.unit, " ".join(marks))

    def _citations(self) -> list[str]:
        return [f"[{count}] {source}" for source, count in self._sources.items()]

    def for_document(self) -> str:
        """One `tabular` for each page that it needs."""
        pages: list[list[str]] = [[]]
        lines = 0
        for symbol, meaning, value, unit, source in self._entries:
            cells = zip((meaning, unit, source), _SHARES.values(), strict=True)
            height = max(1, *(math.ceil(len(x) / (share * _CHARACTERS)) for x, share in cells))
            if pages[-1] and lines + height > _MOST_LINES:
                pages.append([])
                lines = 0
            lines += height
            wrapped = [rf"\raggedright {text(x)}" for x in (meaning, unit, source)]
            row = (f"${symbol}$", wrapped[0], f"${value}$", *wrapped[1:])
            pages[-1].append(" & ".join(row) + r" \tabularnewline")
        columns = "".join(rf"p{{{_SHARES[x]}\linewidth}}" if x in _SHARES else "l" for x in _HEADER)
        head = [rf"\noindent\begin{{tabular}}{{@{{}}{columns}@{{}}}}", r"\hline"]
        head += [" & ".join(_HEADER) + r" \\ \hline"]
        tables = ["\n".join([*head, *page, r"\hline", r"\end{tabular}\medskip"]) for page in pages]
        cited = [rf"\noindent{{\small {text(each)}}}" for each in self._citations()]
        return "\n\n".join(tables + cited)

    def for_notebook(self) -> str:
        """A formula, since notebooks set nothing else."""
        rows = [" & ".join(map(text_in_math, _HEADER)) + r" \\ \hline"]
        for symbol, meaning, value, unit, source in self._entries:
            cells = (symbol, text_in_math(meaning), value, text_in_math(unit), text_in_math(source))
            rows.append(" & ".join(cells) + r" \\")
        table = "\n".join([r"\begin{array}{lllll}", *rows, r"\end{array}"])
        return " \\\\\n& ".join([table, *map(text_in_math, self._citations())])
