"""A paper's mathematics and figures as one LaTeX document."""

import io
import warnings
from collections.abc import Sequence
from typing import NamedTuple

from matplotlib.figure import Figure

from tbjax.algebra.escaping import text
from tbjax.algebra.sections import Section
from tbjax.core.model import Model

_PREAMBLE = r"""\documentclass[10pt,a4paper]{article}
\usepackage[margin=2cm]{geometry}
\usepackage{amsmath}
\usepackage{graphicx}
\allowdisplaybreaks
\setlength{\parindent}{0pt}
\setlength{\parskip}{4pt}
\setlength{\emergencystretch}{3em}
\renewcommand{\arraystretch}{1.15}"""
_CHECKED = (
    "Every formula was derived by tbjax from the model's flows, and compared with its numerical "
    "engine at random values. Compartments are taken to be positive, and parameters to lie within "
    "their bounds."
)
_WIDEST, _TALLEST, _SCALE = 6.6, 7.5, 0.8  # inches on the page; and type near the text's size


class Picture(NamedTuple):
    name: str
    figure: Figure
    caption: str

    @property
    def file(self) -> str:
        return f"figures/{self.name}.pdf"

    def pdf(self) -> bytes:
        buffer = io.BytesIO()
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", message="Glyph .* missing from")
            self.figure.savefig(buffer, format="pdf", metadata={"CreationDate": None})
        return buffer.getvalue()

    def tex(self) -> str:
        width, height = self.figure.get_size_inches()
        shown = width * min(_SCALE, _WIDEST / width, _TALLEST / height)
        lines = [
            r"\begin{figure}[!htbp]",
            r"\centering",
            rf"\includegraphics[width={shown:.2f}in]{{{self.file}}}",
            rf"\caption{{{text(self.caption)}}}",
            r"\end{figure}",
        ]
        return "\n".join(lines)


def paper_tex(
    model: Model,
    diagram: Picture,
    sections: Sequence[Section],
    pictures: Sequence[Picture],
    remarks: Sequence[str],
) -> str:
    """The source of the document. `remarks` follow the figures."""
    about = [
        model.description and f"{model.description.rstrip('.')}.",
        model.source and f"Source: {model.source.rstrip('.')}.",
        model.preset and f"The values are those of the preset {model.preset}.",
        f"The unit of time is the {model.time_unit}.",
    ]
    parts = [
        _PREAMBLE,
        rf"\title{{{text(model.name)}}}\author{{}}\date{{}}",
        r"\begin{document}\maketitle",
        *map(text, (" ".join(filter(None, about)), *model.notes, _CHECKED)),
        diagram.tex(),
        *(section.for_document() for section in sections),
        *(picture.tex() for picture in pictures),
        *map(text, remarks),
        r"\end{document}",
    ]
    return "\n\n".join(parts) + "\n"
