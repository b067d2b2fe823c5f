# Word vectors whose lengths vary widely, under the inner product.
# `make data` builds it. No algorithms are listed, so every installed rival that suits it runs.
name: words-256
dataset: words-256
k: [10]
