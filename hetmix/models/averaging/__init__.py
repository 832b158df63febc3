"""Posteriors that are sums on lattices, and so need no sampler."""
