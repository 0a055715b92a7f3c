"""The keywords that open sections, and how they are told from variables of the same name."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cluster_pdlp.formats.lp.lexer import LABEL, NAME
from cluster_pdlp.formats.lp.tokens import Tokens

# The sections that are refused, unless they are empty.
UNSUPPORTED = {
    "general constraints": rb"general[ \t]+constr(aint)?s?|gen(constr|cons)s?",
    "lazy constraints": rb"lazy[ \t]+constraints",
    "user cuts": rb"user[ \t]+cuts",
    "semi-continuous columns": rb"semi(-continuous|s)?",
    "semi-integer columns": rb"semi-integers?",
    "special ordered sets": rb"sos",
    "piecewise-linear objectives": rb"pwl(obj)?",
    "several objectives": rb"(min|max)imi[sz]e[ \t]+multi-objectives",
}
_SECTIONS = UNSUPPORTED | {
    "minimize": rb"min(imi[sz]e|imum)?",
    "maximize": rb"max(imi[sz]e|imum)?",
    "constraints": rb"subject[ \t]+to|such[ \t]+that|s\.t\.?|st\.?",
    "bounds": rb"bounds?",
    "general": rb"gen(erals?)?|int(egers?)?",
    "binary": rb"bin(ary|aries)?",
    "end": rb"end",
}
# A keyword is followed by a blank or a comment, or by nothing.
_KEYWORD = re.compile(
    b"(?:%b)(?![^\\s\\\\])"
    % b"|".join(b"(?P<s%d>%b)" % each for each in enumerate(_SECTIONS.values())),
    re.IGNORECASE,
)
_INITIALS = list(b"begilmpsuBEGILMPSU")
_FIRST_WORDS = """BIN BINARIES BINARY BOUND BOUNDS END GEN GENCONS GENCONSTR GENCONSTRS GENERAL
GENERALS INT INTEGER INTEGERS LAZY MAX MAXIMISE MAXIMIZE MAXIMUM MIN MINIMISE MINIMIZE MINIMUM PWL
PWLOBJ S.T S.T. SEMI SEMIS SOS ST ST. SUBJECT SUCH USER""".split()  # noqa: SIM905
_USE_OF_A_VARIABLE = re.compile(rb"[ \t]*([<>=*^\]]|free[ \t]*(\n|\\|$))", re.IGNORECASE)
_SIGN = re.compile(rb"[ \t]*[+-]")


class Header(NamedTuple):
    """A keyword that may open a section, with the hints that tell it from a variable."""

    section: str
    start: int  # its first token
    stop: int
    indented: bool
    before_sign: bool


def possible_headers(tokens: Tokens) -> Iterator[Header]:
    """Yield the section keywords that begin a line and have no operator or `free` after them."""
    words, text = tokens.words, tokens.words.chunk.text
    openers = np.flatnonzero(tokens.opens_line & (tokens.kinds == NAME))
    openers = openers[np.isin(words[openers].initials(), _INITIALS)]
    for k in openers[words[openers].among(*_FIRST_WORDS)].tolist():
        at = int(words.starts[k])
        if (found := _KEYWORD.match(text, at)) and not _USE_OF_A_VARIABLE.match(text, found.end()):
            section = list(_SECTIONS)[int(str(found.lastgroup)[1:])]
            stop = int(np.searchsorted(words.starts, found.end()))
            indented = at > 0 and text[at - 1] != ord("\n")
            yield Header(section, k, stop, indented, bool(_SIGN.match(text, found.end())))


def reject_headers_with_colons(tokens: Tokens) -> None:
    """Refuse a lone `Bounds:`, which as a label would turn the bounds into constraints."""
    alone = (tokens.kinds == LABEL) & tokens.opens_line & np.append(tokens.opens_line[1:], True)
    labels = tokens.words[alone]
    labels.reject(labels.among("BOUNDS", "BOUND"), "{} is a keyword; drop its colon or rename it")
