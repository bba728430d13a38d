"""Converts any text to LaTeX that prints it, without needing a package."""

import re
import unicodedata

_SIGNS = {char: f"\\{char}" for char in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\textasciigrave{}",
    "[": "{[}",  # the \\ that ends the previous row would read a leading [ or * as its option
    "*": "{*}",
    "–": "--{}",
    "—": "---{}",
    "…": r"\dots{}",
}
_MATHS = {
    "±": r"\pm",
    "×": r"\times",
    "·": r"\cdot",
    "−": "-",
    "≤": r"\leq",
    "≥": r"\geq",
    "≠": r"\neq",
    "≈": r"\approx",
    "→": r"\rightarrow",
    "←": r"\leftarrow",
    "∞": r"\infty",
    "∂": r"\partial",
    "∑": r"\sum",
    "√": r"\surd",
    "★": r"\star",
    "✗": r"\times",
    "ς": r"\varsigma",
    "ε": r"\varepsilon",
    "φ": r"\varphi",
    "ϕ": r"\phi",
    "ϵ": r"\epsilon",
    "ϑ": r"\vartheta",
    "ο": "o",
} | {greek: rf"\mathrm{{{latin}}}" for greek, latin in zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧ", "ABEZHIKMNOPTX", strict=True)}
_GREEK = re.compile("[Α-ΡΣ-Ωα-ω]")
_PIECES = re.compile("(?P<above>[⁰¹²³⁴-⁹⁺⁻]+)|(?P<below>[₀-₉₊₋]+)|(?P<hyphen>-(?=-))|(?P<minus>(?<![^ (])-(?=[0-9]))|.")
_BEYOND_PDFLATEX = re.compile("[^ -~À-ÏÑ-Ýßà-ïñ-ýÿĀ-ăĆ-ďĒ-ėĚ-ġİıŁ-ńŇňŌ-ťŮ-űŹ-ž°§£€©‘’“”]")


def to_latex(text: str) -> str:
    composed = unicodedata.normalize("NFC", text).replace("\N{MICRO SIGN}", "μ")
    return _PIECES.sub(_piece, composed)


def needs_unicode_font(latex: str) -> bool:
    """Whether it has letters that pdfLaTeX cannot typeset by default, such as Cyrillic or Chinese ones."""
    return any(_BEYOND_PDFLATEX.search(line) for line in latex.splitlines())


def _piece(found: re.Match[str]) -> str:
    piece = found[0]
    if found.lastgroup in ("above", "below"):
        digits = unicodedata.normalize("NFKC", piece).replace("−", "-")
        return f"${'^' if found.lastgroup == 'above' else '_'}{{{digits}}}$"
    if found.lastgroup:
        return "-{}" if found.lastgroup == "hyphen" else "$-$"  # two hyphens would become a dash
    if piece in _MATHS:
        return f"${_MATHS[piece]}$"
    if _GREEK.fullmatch(piece):
        name = unicodedata.name(piece).split()[-1].replace("LAMDA", "LAMBDA")
        return f"$\\{name.capitalize() if piece.isupper() else name.lower()}$"
    return _SIGNS.get(piece, piece)
