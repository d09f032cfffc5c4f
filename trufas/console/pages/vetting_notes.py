"""What each vetting test's figure means, for the operator who reads it."""

# The side of its limit on which a test passes, and its figure.
NOTES = {
    "too_few_events": ("≥", "Observed dips: three, or two that are strong."),
    "too_few_samples": ("≥", "The samples that a lone dip rests on."),
    "dominant_event": ("≥", "The S/N without the strongest dip."),
    "uneven_depths": ("≤", "The excess scatter of the dips' depths, in sigma."),
    "heavy_tails": ("≥", "The S/N against the star's other strongest excursions."),
    "sinusoid": ("≤", "What the best sine explains, as a share of the dips."),
    "not_unique": ("≤", "The strongest brightening or third dip, as a share of the signal."),
    "gap_edges": ("≤", "The share of the signal from dips beside a gap, beyond chance."),
    "step": ("≤", "What steps in the flux explain, as a share of the dips."),
    "flicker": ("≤", "Lasting steps nearly as high as a few sharp dips: a flickering pixel."),
    "spurious_period": ("≥", "The drift from the instrument's nearest rhythm, in durations."),
    "instrument_phase": ("≤", "How unquiet the instrument's other beats are, in sigma."),
    "odd_even": ("≤", "Odd against even depths, in sigma; at half the period if that came first."),
    "secondary": ("≤", "The S/N of a second dip. One faint enough for a planet passes."),
    "v_shape": ("≤", "The ingress's share of a deep dip's half-duration."),
    "too_deep": ("≤", "The depth, as a share of the star's light."),
    "colour": ("≤", "How far the depth in a colour differs from white's, in sigma."),
    "shared_ephemeris": ("<", "Other stars with these transit times. Their source passes."),
}
