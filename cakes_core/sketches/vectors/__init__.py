"""Cheap lower bounds on Euclidean, cosine and inner-product distances.

Take a map g that never stretches a distance, and let x' and q' be what is kept of g(x) and g(q), to within errors
e_x and e_q. Then ``|x - q| >= |x' - q'| - e_x - e_q``. Every bound here is that test, and none ever accepts a point.
The maps (`frame`) take the first m coordinates in an orthonormal basis, or m - 1 and the norm of the rest. The basis is
the principal axes of a sample, so a poor sample costs speed and never an answer.

Near-duplicates share one *row*. A row is measured in full only if it passes, in this order:

1. the box around its cell of 64 to 512 rows, in 16 coordinates (`cells`);
2. one to three stages of its quantized code, a byte or a nibble a coordinate (`blocks`, `codes`), each turned by a
   fixed rotation that evens out the variances;
3. its full code, a byte for every coordinate, where that saves time (`tables`).

`plan` picks the stages, the bits and the cell size from what each would prune for 32 sampled queries. A search orders
the cells (`rounds`), scans them (`scan`), and measures what is left, the likeliest first (`rerank`).

An error is the sum of these terms, where u is the centred vector and eps is 2**-23:

- Coding: measured for each row and query, so clipping an outlier makes only its own error large.
- Centring and rounding to float32: ``eps |u|``, and a floor for underflow.
- Rotating in float32: ``e = (min(d, 64) + d / 64 + 4) eps sqrt(m) |u|``.
- The norm of the rest, r, found by subtracting squares: ``D / max(r, sqrt(D))`` with ``D = 3 e (|u| + e)``. Where
  m >= 0.7 d it is summed from its own coordinates instead, and adds ``eps |u|``.
- A near-duplicate group's radius: up to 5% of a typical pruning radius, or 25% if the data has plain groups that wide.
- The stored point and the query themselves: twice the estimate's error, added to the pruning radius.

The scale and the axes come from the usual rows, and coordinates are clamped to 2**40, which never stretches a distance.
So a fill value widens only its own row's error. A query that overflows float32 is answered by a scan.
"""
