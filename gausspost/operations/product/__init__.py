"""The product of posteriors and likelihoods."""
