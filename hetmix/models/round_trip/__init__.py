"""The way back from PyMC: a user's model and its draws become a fit."""
