"""The input of Qhull, as rbox writes it: the dimension, the number of points, and then their coordinates."""

import itertools
import re

import numpy as np

from hullreduce.errors import InputError
from hullreduce.storage.formats.declared import Line, check_count, read_lines, spool_rows, to_floats
from hullreduce.storage.formats.fields import check_width
from hullreduce.storage.formats.origin import Origin
from hullreduce.storage.formats.spool import Spool, SpooledSource
from hullreduce.storage.formats.text.numbers import is_whole

_REMARK = re.compile(r"(?!nan$|inf$)[^\d.+-]", re.IGNORECASE)


def looks_like_rbox(text: str) -> bool:
    """Whether the first lines are two counts and a point, which no table could be."""
    lines = (_numbers(words) for line in text.split("\n")[:200] if (words := line.split()))
    first, second, third = [*itertools.islice(filter(None, lines), 3), [], [], []][:3]
    if len(first) != 1 or len(second) != 1 or not (is_whole(first[0]) and is_whole(second[0])):
        return False
    return bool(re.match(r"\s*\d+ rbox\b", text)) or len(third) == int(first[0]) > 1


def _numbers(words: list[str]) -> list[str]:
    """In Qhull's input, a word that does not start like a number makes the rest of the line a remark."""
    return list(itertools.takewhile(lambda word: not _REMARK.match(word), words))


def open_rbox(origin: Origin, encoding: str | None) -> SpooledSource:
    """Read the points. Below the two counts, only # starts a remark, so that a stray word is an error."""
    label, lines = origin.label, read_lines(origin, encoding, comment="#")
    counts: list[str] = []
    rest: list[Line] = []
    for number, words in lines:
        counts += _numbers(words)
        if len(counts) >= 2:
            rest = [(number, counts[2:])]
            break
    if len(counts) < 2 or not all(map(is_whole, counts[:2])) or int(counts[0]) < 1:
        raise InputError(f"{label} does not start with a dimension and a number of points, as Qhull's input does.")
    width, count = map(int, counts[:2])
    check_width(width, label)
    points = Spool(width, np.dtype(np.float64))
    starts = spool_rows(itertools.chain(rest, lines), width, lambda words: to_floats(words, width), points, label)
    check_count(points.n_rows, count, label)
    return SpooledSource(points, label, lines=starts)
