"""The columns of a reduction's table that come before the coordinates, and must never be taken for them."""

from collections.abc import Sequence

# The row numbers. Text has no other room to say that vertices may have been left out.
ROW, APPROXIMATE_ROW = "input_row", "input_row_approximate"
SOURCE, SOURCE_ROW = "source", "source_row"
POSITION = "input_position_"


def count_bookkeeping(headings: Sequence[str]) -> int:
    """How many of the first columns are such. It is 0 for any table that is not a saved reduction.

    >>> count_bookkeeping(["input_row", "source", "source_row", "x"]), count_bookkeeping(["row", "x"])
    (3, 0)
    """
    if len(headings) < 2 or headings[0] not in (ROW, APPROXIMATE_ROW):
        return 0
    count = next((1 + len(pair) for pair in ([SOURCE, SOURCE_ROW], [SOURCE_ROW]) if _follows(headings, pair)), 1)
    while count < len(headings) - 1 and headings[count].startswith(POSITION):
        count += 1
    return count


def _follows(headings: Sequence[str], names: list[str]) -> bool:
    return list(headings[1:-1][: len(names)]) == names
