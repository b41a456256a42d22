"""Opens CSV, TSV and whitespace-separated text.

The first rows suggest a plan. One pass reads the file by it and takes a census of every cell. If the census asks for
another plan, because a column or the decimal mark showed itself only later, a second pass reads by that.
"""

import re
from contextlib import closing

import numpy as np

from hullreduce.errors import InputError
from hullreduce.storage.columns import Columns, pick_columns
from hullreduce.storage.formats.fields import rounding_notice
from hullreduce.storage.formats.origin import Origin
from hullreduce.storage.formats.spool import SpooledSource
from hullreduce.storage.formats.text.body import Body
from hullreduce.storage.formats.text.census import Census, Plan
from hullreduce.storage.formats.text.decoding import quoted, read_chunks
from hullreduce.storage.formats.text.layout import TELLING_ROWS, counts_rows, find_layout
from hullreduce.storage.formats.text.numbers import Notation, is_whole
from hullreduce.storage.formats.text.options import TextOptions
from hullreduce.storage.formats.text.records import Records, Splitter
from hullreduce.storage.formats.text.sample import Row, take_sample

# A spreadsheet sums unrounded values and saves rounded ones, so its totals match only roughly.
TOTAL_TOLERANCE = 1e-3

_SUMMARY = re.compile(
    r"((grand |sub)?totale?s?|sum|summe|somme|suma|gesamt|mean|average|итого|合计|合計):?", re.IGNORECASE
)


def open_table(origin: Origin, columns: Columns, options: TextOptions) -> SpooledSource:
    """Parse the whole file, and return its points."""
    label, notation = origin.label, Notation(options.thousands)
    with closing(read_chunks(origin, options.encoding, skip=options.skip_lines or 0)) as chunks:
        sample = take_sample(chunks, options, notation, label)
    layout = find_layout(sample, options, label)
    names = layout.names and tuple(name or f"column_{j}" for j, name in enumerate(layout.names))
    rows = [row for row in sample.rows if row.line >= layout.first_line]
    wanted = pick_columns(columns, names, sample.width, label) if columns is not None and rows else None
    delimiter = sample.splitter.delimiter

    def begin(plan: Plan) -> Body:
        census = Census(layout, sample.width, wanted, options, label)
        return Body(plan, census, Splitter(delimiter, options.comment_marks, label), sample.widths, notation, label)

    def read(plan: Plan) -> Body:
        body = begin(plan)
        with closing(read_chunks(origin, options.encoding, skip=layout.first_line - 1, width=sample.width)) as chunks:
            body.read(chunks, strict_columns=wanted or ())
        return body

    trial = begin(Plan((), "."))
    trial.add(Records([row.cells for row in rows], [row.line for row in rows], [], []))
    body = read(trial.census.plan())
    if not body.lines.n_rows:
        hint = " Its lines look like comments; if they are points, pass --comment none." if body.commented_line else ""
        raise InputError(f"{label} has no rows of numbers.{hint}")
    plan = body.census.plan()
    warnings = [*layout.warnings, *body.census.check(plan, delimiter)]
    if plan != body.plan:
        body = read(plan)
    if wanted is None and 0 in plan.positions:
        warnings += _check_counter(rows, plan, names, label)
    warnings += _drop_totals(body, label) + _passed_over(body, label)
    kept = names and tuple(names[j] for j in plan.positions)
    return SpooledSource(body.points, label, kept, warnings, lines=body.lines, positions=plan.positions)


def _check_counter(rows: list[Row], plan: Plan, names: tuple[str, ...] | None, label: str) -> list[str]:
    """A first column that counts the rows may be an index or a coordinate."""
    others = plan.positions[1:]
    if len(rows) < TELLING_ROWS or not others or not counts_rows(rows, 0):
        return []
    if names or all(is_whole(row.cells[j]) for row in rows for j in others if j < len(row.cells)):
        name = quoted(names[0]) if names else "0"
        return [f"{label}: kept column {name}, though it counts the rows. Leave it out with --columns (columns=)."]
    listed = ",".join(map(str, others)) if len(others) < 20 else f"{others[0]},...,{others[-1]}"
    raise InputError(
        f"{label} has no header, and its first column counts the rows, so it may be an index or a coordinate. Settle "
        f"it with --columns {listed} or --columns 0,{listed} (columns=)."
    )


def _drop_totals(body: Body, label: str) -> list[str]:
    """Leave out a last row that is called a total and is one. If only one of the two holds, say so."""
    count = body.points.n_rows
    last = body.points.read(count - 1, count)[0].astype(np.float64)
    line = body.lines.read(count - 1, count).item()
    with np.errstate(all="ignore"):
        is_sum = (np.abs(body.sums - 2 * last) < TOTAL_TOLERANCE * np.abs(last)) & (count > 2)
    is_labelled = any(_SUMMARY.fullmatch(cell.strip()) for cell in body.last_row)
    if is_labelled and is_sum.any():
        body.points.n_rows -= 1
        return [f"{label}: left out the totals on line {line}."]
    if is_labelled or (is_sum.all() and count > 4):
        return [f"{label}: kept line {line}, though it looks like a summary of the others. If it is, start it with #."]
    return []


def _passed_over(body: Body, label: str) -> list[str]:
    warnings = [rounding_notice(label)] if body.is_rounded else []
    last_line = body.lines.read(body.lines.n_rows - 1, body.lines.n_rows).item()
    if body.hollow_line and body.hollow_line < last_line:
        warnings.append(f"{label}: rows with only empty cells, such as line {body.hollow_line}, get no row number.")
    if body.commented_line:
        warnings.append(
            f"{label}: line {body.commented_line} looks like a row, but starts like a comment. Such lines were passed "
            'over; to read them, pass --comment none (comment="none").'
        )
    return warnings
