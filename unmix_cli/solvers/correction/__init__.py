"""`--reference`: learn a fitted model's error from known fractions, and take it off.

The error is that of the fractions' square roots, which is about as large near 0 as in mid-range.
It is regressed on how alike a pixel is to each reference, in its fractions and its spectrum: a
Gaussian process, compressed to a few dozen landmarks. The regression fades far from every
reference, and where the references barely support it.
"""
