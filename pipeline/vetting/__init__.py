"""Is a signal a planet, a binary or an artefact? Its tests, its verdict and its score."""
