"""The tables of an analysis, and the formats in which they are printed."""
