"""Priors: their families, those from evidence, and notes on their influence."""
