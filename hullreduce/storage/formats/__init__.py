"""Readers of the files and data frames that people have, each of which gives a `Source`."""

from hullreduce.storage.formats.files import open_file
from hullreduce.storage.formats.frames import open_frame

__all__ = ["open_file", "open_frame"]
