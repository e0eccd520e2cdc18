"""When a Gauss-Newton step is trusted, for the NumPy solver and its compiled twin alike."""

LEAST_GAIN = 0.2  # of what it promised. A step that gains less has left the quadratic model's range
AS_PROMISED = 0.1  # a gain within this share of the promise shows that the model holds
LEAST_CUT, MOST_CUT = 0.1, 0.6  # the share kept of a failed step: it shrinks, but never to nothing
