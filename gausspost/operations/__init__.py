"""What makes one posterior from others: marginals, new priors, products and reweighting."""
