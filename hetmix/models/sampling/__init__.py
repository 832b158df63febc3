"""The sampled models, with NUTS and the tempered Gibbs sampler."""
