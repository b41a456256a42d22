"""Text formats that declare how many numbers follow: the part that they share."""

from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from hullreduce.errors import InputError
from hullreduce.storage.formats.origin import Origin
from hullreduce.storage.formats.spool import Spool
from hullreduce.storage.formats.text.decoding import quoted, read_chunks

Line = tuple[int, list[str]]  # its number, and its words

# Some 5 MB of Python strings.
BATCH_WORDS = 1 << 16


def read_lines(origin: Origin, encoding: str | None = None, *, comment: str | None = None) -> Iterator[Line]:
    """The lines that have words before any comment."""
    for chunk in read_chunks(origin, encoding):
        for number, line in enumerate(chunk.lines(), chunk.line):
            if words := (line.partition(comment)[0] if comment else line).split():
                yield number, words


def spool_rows(
    lines: Iterable[Line],
    width: int,
    convert: Callable[[list[str]], np.ndarray],
    points: Spool,
    label: str,
) -> Spool:
    """Cut a run of words into rows, whatever the line breaks, and append them to `points`. Returns their lines.

    `convert` turns the words of whole rows into points, and raises ValueError with the reason if it cannot.
    """
    starts = Spool(1, np.dtype(np.int64))
    words: list[str] = []
    numbers: list[int] = []

    def flush() -> None:
        end = len(words) - len(words) % width
        try:
            points.append(convert(words[:end]))
        except (ValueError, ArithmeticError):
            _refuse_first(words[:end], numbers, width, convert, label)
            raise
        starts.append(np.array(numbers[:end:width])[:, None])
        del words[:end], numbers[:end]

    for number, more in lines:
        words += more
        numbers += [number] * len(more)
        if len(words) >= BATCH_WORDS:
            flush()
    flush()
    if words:
        raise InputError(f"{label}: the last point, on line {numbers[0]}, has {len(words)} of its {width} numbers.")
    return starts


def _refuse_first(
    words: list[str], numbers: Sequence[int], width: int, convert: Callable[[list[str]], np.ndarray], label: str
) -> None:
    for start in range(0, len(words), width):
        row = words[start : start + width]
        try:
            convert(row)
        except (ValueError, ArithmeticError) as error:
            raise InputError(f"{label}: line {numbers[start]} ({quoted(' '.join(row))}): {error}.") from None


def to_floats(words: list[str], width: int) -> np.ndarray:
    """Rows of correctly rounded numbers."""
    return np.fromiter(map(float, words), np.float64, len(words)).reshape(-1, width)


def check_count(found: int, declared: int, label: str) -> None:
    if found != declared:
        raise InputError(
            f"{label} declares {declared:,} points, but has {found:,}. It may be cut short; if not, mend the count."
        )
