# The runs behind the committed results. Each is the config of its name, unless a line here gives its arguments.

# The paper's experiments: a run for each data set, one for its largest multiplier, and then the variants.
reference := paper-quick fashion-mnist photo-sift words-25 random silva-93 radio-synthetic \
	fashion-mnist-x32 photo-sift-x8 words-25-x32 random-x4 fashion-mnist-x128 \
	paper-grid strategies tuners photo-sift-growth manifold-0.01 manifold-1

all_rows := results/reference.yaml
singly := $(all_rows) --set modes=single
depth_first := cakes,cakes-depth-first,depth-first-leaf-1,linear
other_two := breadth-first-leaf-1,repeated-rnn-leaf-1
three_searches := $(depth_first),cakes-breadth-first,cakes-repeated-rnn,$(other_two)
reference/fashion-mnist := $(singly) --set multipliers=[1,2,4,8] --algorithms $(depth_first),$(other_two),faiss-flat,faiss-ivf,hnsw,annoy
reference/photo-sift := $(singly) --set dataset=photo-sift --set multipliers=[1,4] --set timing.counted_queries=25 \
	--algorithms $(depth_first),breadth-first-leaf-1,faiss-flat
reference/words-25 := $(all_rows) --set dataset=words-25 --set multipliers=[1,4]
reference/random := $(all_rows) --set dataset=random --set multipliers=1
reference/fashion-mnist-x32 := $(singly) --set multipliers=32 --algorithms cakes,depth-first-leaf-1
reference/photo-sift-x8 := $(singly) --set dataset=photo-sift --set multipliers=8 --algorithms $(three_searches),faiss-flat
reference/words-25-x32 := $(singly) --set dataset=words-25 --set multipliers=32 --algorithms $(three_searches),faiss-flat
reference/random-x4 := $(singly) --set dataset=random --set multipliers=[1,4] --algorithms $(depth_first)
reference/fashion-mnist-x128 := $(all_rows) --set multipliers=128 --algorithms cakes
reference/paper-grid := results/paper-grid.yaml
reference/strategies := strategies --set multipliers=[1,8] --set build_threads=2
reference/tuners := $(singly) --set multipliers=[16,32] --algorithms cakes-paper,cakes-paper-past-copies,depth-first-leaf-1,$(other_two)
reference/photo-sift-growth := $(singly) --set dataset=photo-sift --set subsamples=[62500,250000] --set as_floats=true \
	--set timing.counted_queries=25 --algorithms $(depth_first)
manifold := $(singly) --set noise=manifold --set multipliers=[1,4,16] --algorithms cakes,depth-first-leaf-1
reference/manifold-0.01 := $(manifold)
reference/manifold-1 := $(manifold) --set epsilon=1

# The library against its peers, on the real data. With one size, bytes stay bytes.
comparisons := fashion-mnist photo-sift words-25 sentences-384 words-256 random fashion-mnist-manhattan \
	photo-sift-manhattan cities word-bits molecules misspelt-words definitions-tfidf silva-93 radio-synthetic \
	cities-pairs sentences-384-pairs molecules-pairs words-pairs \
	photo-sift-tenants fashion-mnist-labels sentences-384-words databases sliding-window threads \
	$(foreach data,fashion-mnist photo-sift words-25,$(data)-native $(data)-avx2)

scans := cakes,faiss-flat,faiss-panorama
graphs := hnsw,symphonyqg
comparisons/fashion-mnist := fashion-mnist --set multipliers=1 -k 10 --algorithms $(scans),faiss-bytes,usearch-exact,$(graphs)
comparisons/photo-sift := photo-sift --set multipliers=1 -k 10 --algorithms $(scans),faiss-bytes,usearch-exact,$(graphs)
comparisons/words-25 := words-25 -k 10 --algorithms $(scans),$(graphs)
comparisons/sentences-384 := sentences-384 -k 10 -k 100 --algorithms $(scans),$(graphs)
comparisons/words-256 := words-256 --algorithms $(scans)
comparisons/random := random -k 10 --algorithms $(scans)
comparisons/fashion-mnist-manhattan := fashion-mnist --set multipliers=1 -k 10 --metric manhattan --algorithms cakes,faiss-flat
comparisons/photo-sift-manhattan := photo-sift --set multipliers=1 -k 10 --metric manhattan --set queries=100 --algorithms cakes,faiss-flat
comparisons/cities := cities --algorithms cakes,pykdtree,scipy-kdtree
comparisons/word-bits := word-bits --set queries=300 --algorithms cakes,faiss-binary,usearch-exact
comparisons/molecules := molecules --set queries=100 --algorithms cakes,fpsim2,usearch-exact
comparisons/misspelt-words := misspelt-words --set queries=300 --algorithms cakes,rapidfuzz,symscan
comparisons/silva-93 := silva-93 --set subsamples=8000 --set timing.budget_seconds=2 --set timing.passes=1 --algorithms cakes,rapidfuzz
comparisons/radio-synthetic := radio-synthetic --set subsamples=250 --set tuning.queries=0 --algorithms cakes,dtaidistance
comparisons/cities-pairs := cities-pairs --set build_threads=1 --set timing.passes=12

# Filters, databases, changes and threads.
filtered := --set modes=[single,batch] --algorithms cakes,faiss-flat,faiss-hnsw
comparisons/photo-sift-tenants := photo-sift-tenants $(filtered)
comparisons/fashion-mnist-labels := fashion-mnist-labels $(filtered)
comparisons/sentences-384-words := sentences-384-words $(filtered)
comparisons/databases := photo-sift-tenants --set subsamples=200000 --clients 1,2 --algorithms cakes,faiss-hnsw,pgvector,qdrant,lancedb
comparisons/sliding-window := sentences-384 --runbook sliding-window --algorithms cakes,faiss-flat,faiss-ivf,hnsw
comparisons/threads := photo-sift --set multipliers=1 -k 10 --threads 1,2 --algorithms cakes,faiss-flat

# What AVX-512 changes, on a processor that has it.
comparisons/fashion-mnist-native := fashion-mnist --set multipliers=1 -k 10 --algorithms $(scans),faiss-bytes,usearch-exact
comparisons/photo-sift-native := photo-sift --set multipliers=1 -k 10 --algorithms $(scans),faiss-bytes,usearch-exact
comparisons/words-25-native := words-25 -k 10 --algorithms $(scans)
comparisons/fashion-mnist-avx2 := $(comparisons/fashion-mnist-native) --set instructions=avx2
comparisons/photo-sift-avx2 := $(comparisons/photo-sift-native) --set instructions=avx2
comparisons/words-25-avx2 := $(comparisons/words-25-native) --set instructions=avx2

# On a GPU. CAGRA runs on real data only, since no graph does well on uniform points.
gpu := random-128 random-768 photo-sift

uniform := gpu -k 10 --algorithms cakes,torch-flat,flash-knn
gpu/random-128 := $(uniform) --set 'dataset={name: random, cardinality: 1000000, dimensions: 128}'
gpu/random-768 := $(uniform) --set 'dataset={name: random, cardinality: 1000000, dimensions: 768}'
gpu/photo-sift := gpu
