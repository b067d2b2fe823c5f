# Every pair of molecules with a Tanimoto similarity of 0.7 or more.
dataset: molecules
radius: [0.3]
modes: [join]
algorithms: [cakes, fpsim2]
subsamples: [30_000]  # FPSim2 is slow on all
