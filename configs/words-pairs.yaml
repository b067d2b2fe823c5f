# Every pair of words within one edit.
dataset: misspelt-words
radius: [1]
modes: [join]
algorithms: [cakes, symscan]
