"""Every ratio that `make bench` prints: the two jobs that it is made from, and its target."""

from typing import Literal, NamedTuple, get_args

Measure = Literal["single", "batch", "build", "memory"]  # the first two are queries a second


class Side(NamedTuple):
    config: str  # in configs/bench
    algorithms: tuple[str, ...] = ("cakes",)  # the fastest of them counts
    k: int | None = None  # for a config that has several
    multiplier: int = 1
    avx2: bool = False


class Comparison(NamedTuple):
    ours: Side
    peer: Side
    measure: Measure
    target: float | None = None  # the least ratio of speeds, or the greatest of costs


class Suite(NamedTuple):
    title: str
    comparisons: list[Comparison]


class Headline(NamedTuple):
    title: str
    peer: Side
    measures: tuple[Measure, ...] = ("single", "batch")


def _versus(config: str, *peers: str, **targets: float | None) -> list[Comparison]:
    return _between(Side(config), Side(config, peers), **targets)


def _between(ours: Side, peer: Side, **targets: float | None) -> list[Comparison]:
    return [Comparison(ours, peer, measure, targets[measure]) for measure in get_args(Measure) if measure in targets]


def _held_to_avx2(one: Comparison) -> Comparison:
    peer = one.peer._replace(avx2=not _FIXED_INSTRUCTIONS.issuperset(one.peer.algorithms))
    return one._replace(ours=one.ours._replace(avx2=True), peer=peer)


VECTOR_SETS = ("fashion-mnist", "photo-sift", "words-25", "random")
_BYTE_SETS = ("fashion-mnist", "photo-sift")
_EXACT_PEERS = ("faiss-flat", "faiss-panorama", "usearch-exact", "sklearn")
# No variable reaches these, so they are run once. hnswlib is built for this processor, and waits on memory.
_FIXED_INSTRUCTIONS = frozenset({"hnsw", "pykdtree", "scipy-kdtree", "symscan"})
_BOTH = {"single": 1, "batch": 1}

EVERYDAY = [
    *_versus("fashion-mnist", "hnsw", single=2),
    *_versus("fashion-mnist", "faiss-flat", batch=12),
    *_versus("photo-sift", "hnsw", single=0.7),
    *_versus("photo-sift", "faiss-flat", batch=9),
    *_versus("words-25", "hnsw", single=0.6),
    *_versus("words-25", "faiss-flat", batch=6),
    *_versus("random", "faiss-flat", single=5, batch=2.5),
    *_versus("sentences-384", "faiss-flat", single=12, batch=4),
    *_versus("sentences-384-k100", "faiss-flat", batch=2.5),
    *_versus("words-256", "faiss-flat", single=4, batch=2),
    *_versus("cities", "pykdtree", single=0.5, batch=1),
    *_versus("cities-radius", "scipy-kdtree", batch=1),
    *_versus("cities-wide-radius", "scipy-kdtree", batch=1),
    *_versus("cities", "scipy-kdtree", build=1.5),
    *_versus("word-bits", "faiss-binary", single=1.5, batch=1.5),
    *_between(Side("molecules"), Side("molecules-scan", ("faiss-binary",)), single=20, batch=20),
    *_versus("misspelt-words-radius", "symscan", batch=0.3, memory=0.2),
]


def _exact_peers(name: str, k: int) -> Side:
    return Side(f"{name}-exact", _EXACT_PEERS + _byte_peers(name), k)


def _byte_peers(name: str) -> tuple[str, ...]:
    return ("faiss-bytes",) if name in _BYTE_SETS else ()


# By our side's config.
HEADLINE_JOBS = {
    "fashion-mnist": Headline("Images, 60,000 × 784", _exact_peers("fashion-mnist", 10)),
    "photo-sift": Headline("SIFT descriptors, 1M × 128", _exact_peers("photo-sift", 10)),
    "words-25": Headline("Word vectors, 653,000 × 25", _exact_peers("words-25", 10)),
    "sentences-384": Headline("Sentence embeddings, 114,000 × 384", Side("sentences-384", _EXACT_PEERS)),
    "words-256": Headline("Inner product, 661,000 × 256", Side("words-256", _EXACT_PEERS[:3])),
    "random": Headline("Uniform noise, 1M × 128", _exact_peers("random", 10)),
    "cities": Headline("Cities, 225,000 × 3", Side("cities", ("pykdtree", "scipy-kdtree"))),
    "word-bits": Headline("Binary codes, 600,000 × 256 bits", Side("word-bits", ("faiss-binary", "usearch-exact"))),
    "molecules": Headline("Molecules, 300,000 × 2,048 bits", Side("molecules-scan", ("faiss-binary",))),
    "misspelt-words": Headline("Spelling, 662,000 words, k = 5", Side("misspelt-words", ("rapidfuzz",))),
    "misspelt-words-radius": Headline(
        "Spelling, within 2 edits", Side("misspelt-words-radius", ("symscan",)), ("batch",)
    ),
    "silva-93": Headline("rRNA, 204,000 sequences", Side("silva-93", ("rapidfuzz",)), ("single",)),
    "radio-synthetic": Headline(
        "Signals under DTW, 1,000 × 1,024", Side("radio-synthetic", ("dtaidistance",)), ("single",)
    ),
}


def _threads(name: str, algorithm: str, target: float) -> Comparison:
    return Comparison(Side(f"{name}-threads", (algorithm,)), Side(name, (algorithm,)), "batch", target)


def _building(name: str) -> list[Comparison]:
    hnsw = Side("random-hnsw" if name == "random" else name, ("hnsw",))
    tree = Side(f"{name}-threads", ("cakes-depth-first",))
    return [Comparison(Side(name), hnsw, "build", 0.25), Comparison(tree, hnsw, "build", 0.1)]


def _augmented(config: str, multiplier: int, target: float | None = None) -> list[Comparison]:
    return _between(Side(config, multiplier=multiplier), Side("fashion-mnist"), single=target, batch=target)


COMPARISONS = {
    "ratios": Suite("Everyday jobs, on one thread", EVERYDAY),
    "avx2": Suite("The same, with CAKES and the peers held to AVX2", [_held_to_avx2(one) for one in EVERYDAY]),
    "exact": Suite(
        "Against the fastest exact peer",
        [
            Comparison(Side(name), job.peer, measure, 1)
            for name, job in HEADLINE_JOBS.items()
            for measure in job.measures
        ],
    ),
    "exact-avx2": Suite(
        "The same on the vector sets, with only CAKES held to AVX2",
        [one for name in VECTOR_SETS for one in _between(Side(name, avx2=True), _exact_peers(name, 10), **_BOTH)],
    ),
    "k100": Suite(
        "Against the fastest exact peer, at k = 100",
        [
            one
            for name in VECTOR_SETS
            for one in _between(Side(f"{name}-exact", k=100), _exact_peers(name, 100), **_BOTH)
        ],
    ),
    "linear": Suite(
        "Our plain scan against FAISS's",
        [
            Comparison(Side(name, ("linear",)), Side(name, ("faiss-flat", *_byte_peers(name))), "single", 0.9)
            for name in VECTOR_SETS
        ],
    ),
    "threads": Suite(
        "Two threads against one",
        [_threads(name, "cakes", 1.7) for name in VECTOR_SETS]
        + [_threads("fashion-mnist", algorithm, 1.6) for algorithm in ("cakes-depth-first", "linear")],
    ),
    "building": Suite("Seconds to get ready, on two threads", [one for name in VECTOR_SETS for one in _building(name)]),
    "augmentation": Suite(
        "Fashion-MNIST with noisy copies, against the plain data",
        [*_augmented("augmented", 16, 0.7), *_augmented("augmented", 32), *_augmented("augmented-relative", 16)],
    ),
    "costly": Suite(
        "Levenshtein and DTW, on the same queries as the peer",
        [
            *_versus("silva-93-50000", "rapidfuzz", single=4),
            *_versus("silva-93", "rapidfuzz", single=4),
            *_versus("misspelt-words", "rapidfuzz", single=1, batch=1),
            *_versus("radio-synthetic", "dtaidistance", single=10),
        ],
    ),
}
