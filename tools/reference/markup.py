"""From the plain text of a docstring to Markdown.

A docstring is written for ``help()``: its mathematics is Unicode, and an equation on its own is a
reST literal block. Markdown would print that block's ``::``, and take the stars of θ* for
emphasis. So only code, names, titles in stars and lists are markup here, and the rest is escaped.
"""

import re
import textwrap
import unicodedata

from tools.reference.names import find

#: A paragraph's closing ``::``, a blank line, and indented lines with any blank ones between.
_LITERAL_BLOCK = re.compile(r"(?P<after_word>(?<=\S))?::\n(?P<block>(?:\n+ +\S.*)+)")

#: A piece of an equation's line: its first left-hand side, or up to the end of a wide gap.
_COLUMN = re.compile(r"^\S+ +(?==)|.+?(?: {2,}|$)", re.MULTILINE)

_INLINE = re.compile(
    r"""
      ``(?P<code>.+?)``
    | `(?P<name>[^`]+)`
    | (?<!\S)\*(?P<title>[^\W\d][^*]*\w)\*(?![\w*])
    | (?P<string>"[^"\n]*")
    """,
    re.VERBOSE | re.DOTALL,
)

#: Letters and digits, without the raised ones such as ² and ᵀ that can follow an index.
_INDEX = r"[A-Za-z0-9α-ωΑ-Ωℓ]"
_SCRIPT = re.compile(
    rf"""
    (?P<base>{_INDEX}*) (?<=\S) (?P<mark>[_^])
    (?: \{{(?P<braced>[^{{}}]+)\}}
      | (?<=\^)\((?P<bracketed>[^()]+)\)
      | (?P<plain>{_INDEX}+(?:,[ijk]\b | (?<=\d)\.\d+ | (?:_[a-z]+)*))
    )
    """,
    re.VERBOSE,
)

#: What Markdown or HTML would read as markup.
_ESCAPES = {ord(character): f"&#{ord(character)};" for character in "&<>*_[]\\`#"}


def to_markdown(text: str, scope: str) -> str:
    """Return Markdown for some text from the docstring of the public path ``scope``."""
    pieces = []
    position = 0
    for match in _LITERAL_BLOCK.finditer(text):
        lead = _prose(text[position : match.start()], scope).rstrip()
        colon = "" if match["after_word"] is None else ":"
        pieces.append(f"{lead}{colon}\n\n{_display(match['block'])}")
        position = match.end()
    pieces.append(_prose(text[position:], scope))
    return "".join(pieces)


def _display(block: str) -> str:
    lines = textwrap.dedent(block).strip("\n")
    # Every equation has a sign or a letter outside ASCII, and Python's underscores must stay.
    shown = _escaped(lines) if lines.isascii() else _COLUMN.sub(_column, lines)
    return f"<pre><code>{shown}</code></pre>"


def _column(match: re.Match[str]) -> str:
    """An index is narrower than its source, so hold the width that aligns what follows."""
    text = match[0]
    shown = _mathematics(text)
    if shown == _escaped(text) or not text.endswith(" "):
        return shown
    width = sum(not unicodedata.combining(character) for character in text)
    return f'<span style="display: inline-block; min-width: {width}ch">{shown}</span>'


def _prose(text: str, scope: str) -> str:
    pieces = []
    position = 0
    for match in _INLINE.finditer(text):
        pieces.append(_mathematics(text[position : match.start()]))
        pieces.append(_inline(match, scope))
        position = match.end()
    pieces.append(_mathematics(text[position:]))
    return "".join(pieces)


def _inline(match: re.Match[str], scope: str) -> str:
    if match["title"]:
        return f"<em>{_escaped(match['title'])}</em>"
    if match["string"]:
        return _escaped(match["string"])
    if match["name"] and (entry := find(match["name"], scope)):
        return f"[`{match['name']}`][{entry}]"
    return match[0]


def _mathematics(text: str) -> str:
    """Lower the indices of w_ij and Σ_{l=1..k}, and raise the powers of x^k and k^(1/p)."""
    pieces = []
    position = 0
    for match in _SCRIPT.finditer(text):
        if _is_python_name(match):
            continue
        tag = "sub" if match["mark"] == "_" else "sup"
        script = match["braced"] or match["bracketed"] or match["plain"]
        pieces.append(_escaped(text[position : match.start("mark")]))
        pieces.append(f"<{tag}>{_escaped(script)}</{tag}>")
        position = match.end()
    pieces.append(_escaped(text[position:]))
    return "".join(pieces)


def _is_python_name(match: re.Match[str]) -> bool:
    """Whether it joins two words, as cut_in does. A symbol or its index is a letter or a few."""
    if match["mark"] == "^" or not match["plain"] or not match[0].isascii():
        return False
    if "_" in match["plain"]:
        return True
    is_symbol = len(match["base"]) <= 1
    is_index = set(match["plain"]) <= set("ijkr")
    return not (is_symbol or is_index or match["base"] == "prox")


def _escaped(text: str) -> str:
    return text.translate(_ESCAPES)
