"""One file a distance: how its points are stored, and its kernels."""
