# Every pair of places within 5 km.
dataset: cities
radius: [5]
modes: [join]
algorithms: [cakes, scipy-kdtree]
