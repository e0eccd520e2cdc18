"""`cover`: simulate the scene from the library, and learn to undo the simulation.

Many combinations of a class library's spectra fit a real pixel about equally well, and the best
fit is a poor estimate of its cover. Their average is a good one. A regression on synthetic mixtures
(Okujeni et al. 2013) gives that average, with its spread, at a cost that does not depend on the
size of the library. Between rounds of training, the mixtures are made more like the scene.
"""
