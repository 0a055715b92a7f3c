"""How the user wants a model read, and what the reading leaves for its results to record."""

from dataclasses import dataclass
from typing import Literal

Integers = Literal["refuse", "relax"]

# The characters that look like a space, or like nothing, but do not separate words.
ODD_BLANKS = (
    "\x85\xa0\u1680\u2000\u2001\u2002\u2003\u2004\u2005\u2006\u2007\u2008\u2009\u200a\u200b"
    "\u2028\u2029\u202f\u205f\u2060\u3000\ufeff"
)
ODD_BLANK = "|".join(ODD_BLANKS)  # a pattern for text and, once encoded, for its UTF-8
ODD_BLANK_ADVICE = "has a non-breaking space or another typographic blank; type a plain space"


@dataclass(frozen=True)
class Reading:
    """The options that say how a model is read, as docs/reference/options.md describes them."""

    integers: Integers = "refuse"
    encoding: str | None = None


DEFAULT_READING = Reading()


@dataclass(frozen=True)
class Caveats:
    """What a reader found that the user of any result of the model should know."""

    relaxed: bool = False  # the model has integer columns, which were made continuous
    warnings: tuple[str, ...] = ()
