import pytest


@pytest.fixture
def save(tmp_path):
    """Write bytes or text to a file of the given name, and give its path."""

    def save(name, content):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save
