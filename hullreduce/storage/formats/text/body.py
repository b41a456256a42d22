"""One pass over the rows of a text table: parse them, count what they hold, and spool the points."""

import io
from collections.abc import Iterable, Sequence

import numpy as np

from hullreduce.errors import InputError
from hullreduce.storage.formats.fields import EXACT_INTEGERS, stack
from hullreduce.storage.formats.spool import Spool
from hullreduce.storage.formats.text.census import Census, Plan
from hullreduce.storage.formats.text.decoding import Chunk, quoted
from hullreduce.storage.formats.text.layout import SKIP_FLAG
from hullreduce.storage.formats.text.numbers import Notation
from hullreduce.storage.formats.text.options import WHITESPACE
from hullreduce.storage.formats.text.records import Records, Splitter


class Body:
    """The rows below the header, as read under one plan."""

    def __init__(
        self, plan: Plan, census: Census, splitter: Splitter, widths: range, notation: Notation, label: str
    ) -> None:
        self.plan, self.census = plan, census
        self._splitter, self._widths, self._notation, self._label = splitter, widths, notation, label
        self.points = Spool(len(plan.positions), np.dtype(np.int64))
        self.lines = Spool(1, np.dtype(np.int64))
        self.sums = np.zeros(len(plan.positions))
        self.last_row: list[str] = []
        self.is_rounded = False
        self.hollow_line: int | None = None  # the first line of bare delimiters
        self.commented_line: int | None = None  # the first comment that looks like a row

    def read(self, chunks: Iterable[Chunk], *, strict_columns: Sequence[int] = ()) -> None:
        """Read to the end. A word in one of `strict_columns` stops the pass at once."""
        for chunk in chunks:
            if not self._add_plain(chunk):
                self.add(self._splitter.split(chunk))
                self.census.refuse_words(strict_columns)
        self._splitter.finish()

    def add(self, records: Records) -> None:
        """The general way: column by column."""
        self._note_skipped(records)
        rows, width = records.rows, self._widths[-1]
        if not rows:
            return
        if set(map(len, rows)) != {width}:
            rows = [self._fit(row, line) for row, line in zip(rows, records.lines, strict=True)]
        kept = dict.fromkeys(self.plan.positions, np.empty(0))
        for column, cells in enumerate(zip(*rows, strict=True)):
            parsed = self._notation.parse(cells, self.plan.decimal)
            self.census.add(column, parsed, cells, records.lines)
            if column in kept:
                kept[column] = parsed.values
                self.is_rounded |= parsed.rounded
        columns = [kept[column] for column in self.plan.positions]
        dtype = np.result_type(self.points.dtype, *{column.dtype for column in columns})
        values, is_rounded = stack(columns, dtype, len(rows))
        self.is_rounded |= is_rounded
        self._spool(values, np.array(records.lines), rows[-1])

    def _add_plain(self, chunk: Chunk) -> bool:
        """The quick way, through NumPy's parser, for a chunk of bare numbers that can teach the census nothing."""
        delimiter, text = self._splitter.delimiter, chunk.text
        allowed = f"0123456789.eE+- \t\n{delimiter}".encode("ascii", "ignore")
        if self._splitter.is_holding or not text.isascii() or text.encode().translate(None, allowed) or text.isspace():
            return False
        if "." in text and (self.plan.decimal != "." or not self.census.sign(".", self.plan.positions)):
            return False
        if self.points.dtype.kind == "i" and any(mark in text for mark in ".eE"):
            return False
        try:
            values = np.loadtxt(io.StringIO(text), delimiter=None if delimiter == WHITESPACE else delimiter, ndmin=2)
        except ValueError:
            return False
        if values.shape != (text.count("\n"), self._widths[-1]):
            return False
        values = values[:, list(self.plan.positions)]
        if np.abs(values).max(initial=0) >= EXACT_INTEGERS:
            return False
        self.census.numbers += len(values)
        self._spool(values.astype(self.points.dtype, copy=False), chunk.line + np.arange(len(values)), [])
        return True

    def _spool(self, values: np.ndarray, lines: np.ndarray, last_row: list[str]) -> None:
        if values.dtype != self.points.dtype:
            whole, self.points = self.points, Spool(values.shape[1], values.dtype)
            for block in whole.blocks():
                widened, is_rounded = stack(list(block.T), values.dtype, len(block))
                self.points.append(widened)
                self.is_rounded |= is_rounded
        self.points.append(values)
        self.lines.append(lines[:, None])
        with np.errstate(all="ignore"):
            self.sums += np.nansum(values, axis=0, dtype=np.float64)
        self.last_row = last_row

    def _fit(self, row: list[str], line: int) -> list[str]:
        """Even out the empty cells at the end of a row, and refuse any other difference in length."""
        width = self._widths[-1]
        if len(row) >= self._widths[0] and not any(map(str.strip, row[width:])):
            return row[:width] + [""] * (width - len(row))
        delimiter = self._splitter.delimiter
        raise InputError(
            f"{self._label}: line {line} ({quoted(delimiter.join(row))}) has {len(row)} cell{'s' * (len(row) != 1)}, "
            f"but the table has {width} when cut at {'spaces' if delimiter == WHITESPACE else repr(delimiter)}. Mend "
            f"the line or start it with #. Or pass --delimiter (delimiter=), or {SKIP_FLAG} if it is above the table."
        )

    def _note_skipped(self, records: Records) -> None:
        self.hollow_line = self.hollow_line or next(iter(records.hollow), None)
        for line, text in () if self.commented_line else records.comments:
            cells = self._splitter.cells(text) if text[:1].strip() else []
            if len(cells) in self._widths and any(self._notation.readings(cell) for cell in cells if cell):
                self.commented_line = line
                break
