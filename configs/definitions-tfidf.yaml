# TF-IDF vectors under cosine distance: sparse, with a few very common words.
dataset: definitions-tfidf
algorithms: [cakes, sparse-dot-topn]
