"""`--reference`: learn a fitted model's error from known fractions, and take it off.

The error is regressed on how alike a pixel is to each reference, in its fractions and its spectrum.
That is a Gaussian process (Rasmussen and Williams 2006), compressed to a few dozen landmarks. Far
from every reference the correction fades, and so does one that the references barely support.
"""
