# Every pair of sentences within a cosine distance of 0.1.
dataset: sentences-384
radius: [0.1]
modes: [join]
algorithms: [cakes, faiss-flat]
timing: {passes: 2}
