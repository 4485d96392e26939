"""One exact Gaussian process, from parts that do not know of each other.

A kernel and a warp come from `jaxsample.kernels` and `jaxsample.warps`. `observations` says what
is measured, `solver` factorises their covariance, and `latent` predicts from the factor. `exact`
joins those into a surrogate. `objective` is what a fit minimises, and `starts` where from.

Formulas: Rasmussen and Williams (2006), Gaussian Processes for Machine Learning, sections 2.2, 5.4
and 9.4.
"""
