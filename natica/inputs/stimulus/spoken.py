"""Which of a transcript's text was spoken: not its markup, its speakers' names or its marks."""

import html
import re
from collections import Counter
from collections.abc import Sequence
from itertools import accumulate

from natica.inputs.stimulus.events import PAUSE

UNSPACED = re.compile(r"[\u0e00-\u0e7f\u3040-\u30ff\u3400-\u9fff]")
_MARKUP = re.compile(r"<rt>.*?</rt>|<[^<>]*>|\{[^{}]*\}")
_SOUNDS = re.compile(r"\[[^]]*\]|\([^)]*\)|\uff08[^\uff09]*\uff09|\u3010[^\u3011]*\u3011")
# What aligners write for pauses, breaths, laughs, noises and the ends of sentences.
_MARK = re.compile(
    r"!?(sent(ence)?[ _-](start|end)|sil[be]?|sp|spn|nsn|oov|pau|epi|h#|br|cg|lg|ls|ns)(_[bies])?"
    r"|\+.*|\*|@@|<[^<>]+>|\{[^{}]+\}|\[[^]]{3,}\]"
)
_SPEAKER = re.compile(
    r"(?:^|(?<=\s-)|(?<=>>))[^\w\n]*(\w[\w.'#-]*(?: +[\w.'#&-]+){0,2}) *(?::(?=\s)|\uff1a(?!\Z))",
    re.MULTILINE,
)
_LABELLED = 0.2  # of the entries, in a transcript that names its speakers


def is_mark(text: str) -> bool:
    """Whether a whole entry is an aligner's mark."""
    return any(mark.fullmatch(text.strip().lower()) for mark in (PAUSE, _MARK))


def plain_text(text: str) -> str:
    return html.unescape(_MARKUP.sub("", text))


def count_words(text: str) -> int:
    """Of what is spoken. In scripts without spaces, every character counts as a word."""
    return sum(map(len, spoken_words([text])[0][0]))


def spoken_words(texts: Sequence[str]) -> tuple[list[list[list[str]]], list[str]]:
    """The words in each line of each text; and the speakers' names, which are left out."""
    plain = ["" if is_mark(text) else _SOUNDS.sub(" ", plain_text(text)) for text in texts]
    names = _speakers(plain)
    plain = [_SPEAKER.sub(lambda one: " " if one[1] in names else one[0], text) for text in plain]
    return [list(filter(None, map(_words, text.split("\n")))) for text in plain], names


def highlight_place(text: str) -> int | None:
    """A number that grows as a highlight moves along the text. None without markup among words."""
    parts = _MARKUP.split(text)
    if sum(bool(_words(part)) for part in parts) < 2:
        return None
    return sum(accumulate(len(part.strip()) for part in parts[:-1]))


def _words(line: str) -> list[str]:
    parts = re.split(r"[\s\u2014\u2026]+|--|\.\.\.", UNSPACED.sub(r" \g<0> ", line).casefold())
    words = (re.sub(r"[\W_]", "", part) for part in parts)
    return [word for word in words if word]


def _speakers(texts: Sequence[str]) -> list[str]:
    """What stands before a colon is a name if it is written as one, or if that is the habit."""
    labels = Counter(label for text in texts for label in _SPEAKER.findall(text))
    has_lower_case = any(map(str.islower, "".join(texts)))

    def is_plainly(label: str) -> bool:
        in_capitals = has_lower_case and re.sub(r"^(Ma?c|Mrs?|Dr)", "", label).isupper()
        return in_capitals or re.fullmatch(r"[^\W\d]+[ #]*\d+", label) is not None

    possible = [one for one in labels if not (one[0].isdigit() or one.split()[-1].islower())]
    is_habit = sum(labels[one] for one in possible) >= max(_LABELLED * len(texts), 2)
    return [
        label
        for label, n in labels.items()
        if is_plainly(label) or (label in possible and (is_habit or n > 2))
    ]
