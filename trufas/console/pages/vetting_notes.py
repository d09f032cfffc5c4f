"""What each vetting test's figure and each factor of the odds means, for the operator who reads it."""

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
    "secondary": ("≤", "The S/N of a second dip, beyond a planet's own light."),
    "v_shape": ("≤", "The ingress's share of a deep dip's half-duration."),
    "too_deep": ("≤", "The depth, as a share of the star's own light."),
    "colour": ("≤", "How far the depth in a colour differs from white's, in sigma."),
    "too_large": ("≤", "The body's radius in the Earth's, less two sigma."),
    "density": ("≤", "The factor between the star's density and the one that the dips imply."),
    "ellipsoidal": ("≤", "A wave at half the period, in sigma: a heavy companion's tide."),
    "reflection": ("≤", "A wave at the period, in sigma: a heated companion, or twins."),
    "centroid": ("≤", "How far the light moves in the dips, in sigma beyond the target's own."),
    "unlikely": ("≥", "The probability of a planet, from all the small signs together."),
    "leftover": ("≤", "The S/N of a binary on this star, over this signal's."),
    "on_binary": ("≤", "The same, for clear dips with a period of their own. They get no window."),
    "neighbour": ("≤", "The depth of a nearby star's dips at these times, over this signal's."),
    "shared_ephemeris": ("<", "Other stars with these transit times. Their source passes."),
}


ODDS_NOTES = {
    "base": "The odds on a small, clean signal.",
    "weak": "An S/N just over the threshold, which noise can reach.",
    "few_dips": "Fewer than three dips.",
    "shape": "A flat bottom and a brief ingress speak for a planet, and a V for a binary.",
    "size": "A body that may be larger than Jupiter.",
    "density": "A duration that does not suit the star's density.",
    "orbit": "A giant far from the periods at which giant planets gather.",
    "short_period": "A small body at a period where blended binaries are common.",
    "second_dip": "A hint of a secondary eclipse, or of unequal odd and even dips.",
    "waves": "A hint of light that follows the orbit.",
    "sibling": "A weaker planet on the same star speaks for this one.",
    "failed_test": "A vetting test fails.",
}
