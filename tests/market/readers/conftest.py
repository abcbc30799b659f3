import pytest

from gpu_lsv.market.readers import read_quotes


@pytest.fixture
def save(tmp_path):
    """Write text or bytes to a file and return its path."""

    def save(content, name="quotes.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


@pytest.fixture
def read(save):
    """Read quotes from the content of a file."""
    return lambda content, **options: read_quotes(save(content), **options)
