"""The models in plain PyMC, and their draws as ArviZ holds them."""
