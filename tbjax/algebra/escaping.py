"""Users' text and names in LaTeX: shown as they were written, and never obeyed."""

import functools
import re
import unicodedata

from tbjax.core.names import split_key
from tbjax.files.safe_text import plain_text

_SMALL = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi omicron pi rho"
_SMALL += " varsigma sigma tau upsilon phi chi psi omega"
_CAPITALS = {"Gamma", "Delta", "Theta", "Lambda", "Xi", "Pi", "Sigma", "Upsilon", "Phi", "Psi"}
_CAPITALS |= {"Omega"}
_VARIANTS = {"varepsilon", "vartheta", "varphi", "varrho"}
_GREEK = {name: f"\\{name}" for name in (*_SMALL.split(), *_CAPITALS, *_VARIANTS)}
_GREEK |= {"epsilon": r"\varepsilon", "omicron": "o", "lamda": r"\lambda", "Lamda": r"\Lambda"}

_LETTERS = {chr(0x3B1 + i): name for i, name in enumerate(_SMALL.split())}
_LETTERS |= {x.upper(): n.title() for x, n in _LETTERS.items() if n.title() in _CAPITALS}
_LETTERS["\N{MICRO SIGN}"] = "mu"

_IN_MATH = {mark: f"\\{mark}" for mark in "#$%&_{}"}
_IN_MATH |= {"\\": r"\backslash{}", "^": r"\hat{\ }", "~": r"{\sim}", '"': "{''}"}
_IN_MATH |= {mark: f"{{{mark}}}" for mark in "<>|"}
_IN_TEXT = {mark: f"${tex}$" for mark, tex in _IN_MATH.items()}
# A bracket after the end of a table's row would be read as its spacing.
_IN_TEXT |= {mark: f"\\{mark}" for mark in "#$%&_{}"} | {"[": "{[}", "]": "{]}", "*": "{*}"}

_SIGNS = {"≤": r"\le", "≥": r"\ge", "×": r"\times", "±": r"\pm", "−": "-", "·": r"\cdot"}
_SIGNS |= {"∂": r"\partial", "→": r"\to", "≈": r"\approx", "∞": r"\infty", "°": r"{}^\circ"}
_SIGNS |= {"⁻": "{}^{-}", "¹": "{}^{1}", "²": "{}^{2}", "³": "{}^{3}"}
_SIGNS |= {chr(0x2080 + digit): f"{{}}_{digit}" for digit in range(10)}
_SIGNS |= {letter: _GREEK[name] for letter, name in _LETTERS.items()}
_SPELT = {"–": "--", "—": "---", "‘": "`", "’": "'", "“": "``", "”": "''", "…": r"\dots{}"}
_SPELT |= {"ß": r"\ss{}", "ø": r"\o{}", "Ø": r"\O{}", "æ": r"\ae{}", "ł": r"\l{}", "Ł": r"\L{}"}
_SPELT |= {sign: f"\\ensuremath{{{tex}}}" for sign, tex in _SIGNS.items()}
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0323\u0327",
        "`'^~=u.\"rHvdc",
        strict=True,
    )
)


def text(words: str) -> str:
    """For use outside formulas."""
    return "".join(_IN_TEXT.get(mark, mark) for mark in plain_text(words))


def text_in_math(words: str) -> str:
    """For use inside a formula. Escapes stay outside `\\text`, where notebooks would show them."""
    pieces = re.split(f"([{re.escape(''.join(_IN_MATH))}])", plain_text(words))
    return "".join(_IN_MATH.get(piece, f"\\text{{{piece}}}") for piece in pieces if piece)


def _word(word: str) -> str | None:
    word = _LETTERS.get(word, word)
    if word in _GREEK:
        return _GREEK[word]
    return word if re.fullmatch("[A-Za-z]|[0-9]+", word) else None


@functools.cache
def symbol(name: str) -> str:
    """A declared name: `gamma1` as γ₁, `mu_T` and `S[65+]` with subscripts, and words upright."""
    base, group = split_key(name)
    greek = "|".join([*sorted(_GREEK, key=len, reverse=True), *_LETTERS])
    parts = re.fullmatch(rf"({greek}|[A-Za-z])([0-9]\w*|_\w*|(?<=[a-z]{{2}})[A-Z]\w*|)", base)
    head, tail = (_word(parts[1]), parts[2].split("_")) if parts else (text_in_math(base), [])
    below = [_word(each) or text_in_math(each) for each in tail if each]
    below += [] if group is None else [text_in_math(group)]
    return f"{head}_{{{','.join(below)}}}" if below else str(head)


def _spelt(mark: str) -> str | None:
    if mark in _SPELT:
        return _SPELT[mark]
    letter, *accents = list(unicodedata.normalize("NFD", mark))
    if not (letter.isascii() and letter.isalpha() and set(accents) <= _ACCENTS.keys()):
        return None
    for accent in accents:
        letter = f"\\{_ACCENTS[accent]}{{{letter}}}"
    return letter


def unprintable(tex: str) -> list[str]:
    """The characters that LaTeX's own fonts lack."""
    return [mark for mark in dict.fromkeys(tex) if not mark.isascii() and _spelt(mark) is None]


def in_ascii(tex: str) -> str:
    """What any LaTeX compiles. A character that its fonts lack is shown by its code, as U+4E2D."""
    return "".join(x if x.isascii() else _spelt(x) or f"{{[U+{ord(x):04X}]}}" for x in tex)
