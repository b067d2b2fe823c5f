# sparse.svm is made up: a few random columns a row, some much commoner than others.
dataset: {path: sparse.svm, metric: cosine}
k: [5]
algorithms: [cakes-sketch, sparse-dot-topn]
tuning: {queries: 0}
timing: {budget_seconds: off, passes: 1}
