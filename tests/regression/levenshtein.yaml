# sequences.txt is made up: families of random sequences, each a few edits from an earlier one.
dataset: sequences.txt
k: [5]
queries: 60
algorithms:
  - cakes-sketch
  - cakes-depth-first
  - {name: rapidfuzz, params: {call: topk, score_hint: null}}
tuning: {queries: 0}
timing: {budget_seconds: off, passes: 1}
