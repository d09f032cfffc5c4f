"""Finding dips in a cleaned curve: filter, fold, fit, and tell one signal from another."""
