"""Numbers, words, spelling and errors, as a reader meets them."""
