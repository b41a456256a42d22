import pytest

from hullreduce.storage.formats import open_file
from hullreduce.storage.formats.text import decoding


@pytest.fixture
def opened(tmp_path):
    """Save text or bytes as a file, and open it."""

    def save_and_open(content, name="points.csv", **options):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return open_file(path, **options)

    return save_and_open


@pytest.fixture
def small_chunks(monkeypatch):
    """Make a file of a few hundred lines as hard as a huge one."""
    monkeypatch.setattr(decoding, "CHUNK_CHARACTERS", 256)
