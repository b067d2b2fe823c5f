"""Sparse vectors: the TF-IDF of WordNet's definitions."""

from pathlib import Path

from scripts.build_data.sentences import glosses
from scripts.build_data.sources import debian_files, python_package


def write_tfidf(path: Path) -> None:
    texts = sorted(glosses(debian_files("wordnet-base", "/usr/share/wordnet", "data.*")))
    python_package("sklearn", "scikit-learn")
    from scipy.sparse import save_npz
    from sklearn.feature_extraction.text import TfidfVectorizer

    with path.open("wb") as file:
        save_npz(file, TfidfVectorizer().fit_transform(texts))
