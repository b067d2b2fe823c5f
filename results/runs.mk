# The runs behind the committed results. Each is the config of its name, unless a line here gives its arguments.

# The paper's experiments: each data set with its rivals, and then its tree alone at the largest multipliers.
reference := fashion-mnist photo-sift words-25 random silva-93 radio-synthetic paper-grid strategies \
	fashion-mnist-claims photo-sift-claims words-25-claims photo-sift-growth manifold-0.01 manifold-1

reference/fashion-mnist := fashion-mnist --set multipliers=[1,2,4,8] -k 10 --set build_threads=2
reference/photo-sift := photo-sift --max-multiplier 1
reference/words-25 := words-25 --max-multiplier 2 -k 10
reference/random := random --max-multiplier 1 -k 10 --set build_threads=2 \
	--algorithms cakes,cakes-depth-first,cakes-breadth-first,cakes-repeated-rnn,linear,faiss-flat,faiss-ivf
reference/paper-grid := fashion-mnist --set multipliers=[1,8] -k 10 --set modes=single --set build_threads=2 \
	--set tuning.grid=paper --algorithms cakes,faiss-ivf,hnsw,annoy
reference/strategies := strategies --set multipliers=[1,8]
reference/fashion-mnist-claims := claims --max-multiplier 32
reference/photo-sift-claims := claims --set dataset=photo-sift --set multipliers=[1,4,16]
reference/words-25-claims := claims --set dataset=words-25 --set multipliers=[1,4,16,32]
reference/photo-sift-growth := claims --set dataset=photo-sift --set subsamples=[62500,250000] \
	--algorithms cakes,cakes-depth-first,depth-first-leaf-1,linear
manifold := claims --set noise=manifold --set multipliers=[1,4,16] --algorithms cakes,cakes-depth-first,depth-first-leaf-1,linear
reference/manifold-0.01 := $(manifold)
reference/manifold-1 := $(manifold) --set epsilon=1

# The library against its peers, on the real data.
comparisons := fashion-mnist photo-sift words-25 sentences-384 words-256 random fashion-mnist-manhattan \
	photo-sift-manhattan cities word-bits molecules misspelt-words definitions-tfidf silva-93 radio-synthetic \
	cities-pairs sentences-384-pairs molecules-pairs words-pairs

scans := cakes,faiss-flat,faiss-panorama
graphs := hnsw,symphonyqg
comparisons/fashion-mnist := fashion-mnist -k 10 --algorithms $(scans),faiss-bytes,usearch-exact,$(graphs)
comparisons/photo-sift := photo-sift -k 10 --algorithms $(scans),faiss-bytes,usearch-exact,$(graphs)
comparisons/words-25 := words-25 -k 10 --algorithms $(scans),$(graphs)
comparisons/sentences-384 := sentences-384 -k 10 -k 100 --algorithms $(scans),$(graphs)
comparisons/words-256 := words-256 --algorithms $(scans)
comparisons/random := random -k 10 --algorithms $(scans)
comparisons/fashion-mnist-manhattan := fashion-mnist -k 10 --metric manhattan --algorithms cakes,faiss-flat
comparisons/photo-sift-manhattan := photo-sift -k 10 --metric manhattan --set queries=100 --algorithms cakes,faiss-flat
comparisons/cities := cities --algorithms cakes,pykdtree,scipy-kdtree
comparisons/word-bits := word-bits --set queries=300 --algorithms cakes,faiss-binary,usearch-exact
comparisons/molecules := molecules --set queries=100 --algorithms cakes,fpsim2,usearch-exact
comparisons/misspelt-words := misspelt-words --set queries=300 --algorithms cakes,rapidfuzz,symscan
comparisons/silva-93 := silva-93 --set subsamples=8000 --algorithms cakes,rapidfuzz
comparisons/radio-synthetic := radio-synthetic --set subsamples=250 --algorithms cakes,dtaidistance
comparisons/cities-pairs := cities-pairs --set build_threads=1 --set timing.passes=12
