"""All that is done to a curve before it is searched: relative flux, bins, faults, and the noise model."""
