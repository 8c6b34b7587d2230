"""The ways of drawing from a posterior, by name. Each serves any NumPyro function."""

from bayes_ibnr.inference.approximate import approximate_posterior
from bayes_ibnr.inference.posterior import sample_posterior

POSTERIORS = {"nuts": sample_posterior, "laplace": approximate_posterior}
