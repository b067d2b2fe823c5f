# The paper's Fashion-MNIST experiment. At sizes that do not fit in memory, only `cakes` runs, from disk.
# The whole run takes many hours. --max-multiplier stops sooner, and once one size is done, --dry-run says
# how long the rest will take.
name: fashion-mnist
dataset: fashion-mnist-784-euclidean
multipliers: [1, 2, 4, 8, 16, 32, 64, 128, 256, 512]
epsilon: 0.01
k: [10, 100]
queries: 1000
modes: [single, batch]
threads: 1
seed: 0
algorithms: [cakes, {name: cakes-depth-first, tree_statistics: true}, cakes-breadth-first, cakes-repeated-rnn,
             cakes-sketch, linear, faiss-flat, faiss-ivf, hnsw, annoy]
tuning: {target_recall: 0.99}
