# An index that was added to and removed from.
dataset: {name: manifold, cardinality: 4000, dimensions: 32}
k: [10]
queries: 200
algorithms:
  - {name: "changing:ChangedSketch", label: changed-sketch}
  - {name: "changing:ChangedTree", label: changed-tree}
tuning: {queries: 0}
timing: {budget_seconds: off, passes: 1}
