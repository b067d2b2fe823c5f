import pytest
from storage.samples import NAMES, SAMPLES


@pytest.fixture
def path(tmp_path):
    return tmp_path / "points.cakes"


@pytest.fixture
def saved(path):
    """The Euclidean sample's file, with its sketch and names."""
    SAMPLES["euclidean"].build().save(path, names=NAMES)
    return path
