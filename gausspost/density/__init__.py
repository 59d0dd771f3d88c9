"""A normalised density: a flow of invertible maps over a mixture of Gaussians."""
