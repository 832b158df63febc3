"""The saved form of an analysis. Only this package knows its JSON."""
