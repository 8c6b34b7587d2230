"""What several models share: priors, the hidden chain and effects that move."""
