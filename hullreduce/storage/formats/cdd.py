"""The V-representations of cddlib and lrs: .ext files whose rows are a 1 and then a point."""

import re
from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from hullreduce.errors import InputError
from hullreduce.storage.formats.declared import Line, check_count, read_lines, spool_rows, to_floats
from hullreduce.storage.formats.fields import EXACT_INTEGERS, check_width
from hullreduce.storage.formats.origin import Origin
from hullreduce.storage.formats.spool import Spool, SpooledSource
from hullreduce.storage.formats.text.numbers import is_whole

_BEGIN = re.compile(r"^[ \t]*begin[ \t]*$", re.MULTILINE | re.IGNORECASE)
_SIZE = re.compile(r"^[ \t]*[\d*]+[ \t]+\d+[ \t]+(real|integer|rational)\b", re.MULTILINE | re.IGNORECASE)
_RATIO = re.compile(r"[+-]?\d+(/\d+)?")
_BOUNDED = "Only bounded sets of points can be reduced"


def looks_like_ext(text: str) -> bool:
    return bool(_BEGIN.search(text) and _SIZE.search(text))


class _Converter:
    """Turns rows in homogeneous coordinates into points, and notes whether an exact number was rounded."""

    def __init__(self, width: int) -> None:
        self.width, self.is_rounded = width, False

    def __call__(self, words: list[str]) -> np.ndarray:
        if not any("/" in word for word in words):
            values = to_floats(words, self.width)
            if (values[:, 0] == 1).all() and not (np.abs(values) >= EXACT_INTEGERS).any():
                return values[:, 1:]
        rows = [self._point(words[start : start + self.width]) for start in range(0, len(words), self.width)]
        return np.array(rows, np.float64).reshape(-1, self.width - 1)

    def _point(self, words: list[str]) -> list[float]:
        try:
            weight, *cells = (Fraction(word if _RATIO.fullmatch(word) else float(word)) for word in words)
        except ZeroDivisionError:
            raise ValueError("a fraction has the denominator 0") from None
        if weight == 0:
            raise ValueError(f"a row that starts with 0 is a ray. {_BOUNDED}: remove the rays")
        if weight < 0:
            raise ValueError("a point starts with 1, and this row with a negative number")
        exact = [cell / weight for cell in cells]
        point = list(map(float, exact))
        self.is_rounded |= point != exact
        return point


def open_ext(origin: Origin, encoding: str | None, *, is_named: bool) -> SpooledSource:
    """Read the points. Unless `is_named` as a file of points, it must say so: cddlib assumes halfspaces."""
    label, lines = origin.label, read_lines(origin, encoding)
    for _, words in lines:
        word = words[0].lower()
        if word == "begin":
            break
        if word == "h-representation":
            raise InputError(f"{label} lists inequalities, not points. Convert it to an .ext file with cddlib or lrs.")
        _refuse_lines(words, label)
        is_named |= word in ("v-representation", "hull", "rbox")
    rows = _rows(lines, label)
    size = next(rows, (0, []))[1]
    if len(size) != 3 or not is_whole(size[1]) or int(size[1]) < 2 or not re.fullmatch(r"[0-9]{1,18}|\*+", size[0]):
        raise InputError(f"{label} has no 'begin' followed by a line such as '8 4 rational', as an .ext file does.")
    if not is_named:
        raise InputError(f"{label} does not say 'V-representation'. If its rows are points, pass --format ext.")
    width = int(size[1])
    check_width(width, label)
    points, convert = Spool(width - 1, np.dtype(np.float64)), _Converter(width)
    starts = spool_rows(rows, width, convert, points, label)
    for _, words in lines:
        _refuse_lines(words, label)
    if is_whole(size[0]):  # lrs writes stars, as it prints before it has counted
        check_count(points.n_rows, int(size[0]), label)
    notice = f"{label}: some fractions or large integers were rounded to the nearest float64."
    return SpooledSource(points, label, warnings=[notice] * convert.is_rounded, lines=starts)


def _rows(lines: Iterator[Line], label: str) -> Iterator[Line]:
    """The lines from the size up to "end", without comments."""
    is_started = False
    for number, words in lines:
        if words[0].lower() == "end":
            return
        if not words[0].startswith(("*", "#")) or (not is_started and len(words) == 3 and is_whole(words[1])):
            is_started = True
            yield number, words
    if is_started:
        raise InputError(f"{label} has no 'end' line, so it may be cut short.")


def _refuse_lines(words: list[str], label: str) -> None:
    if words[0].lower() == "linearity" and words[1:2] != ["0"]:
        raise InputError(f"{label} has a 'linearity' line, which makes some rows whole lines or rays. {_BOUNDED}.")
