"""What each vetting test's figure and each factor of the odds means, for the operator who reads it."""

# The side of its limit on which a test passes, and its figure.
NOTES = {
    "no_dip": ("≥", "The S/N at a person's ephemeris."),
    "too_few_events": ("≥", "Observed events: three, or two that are strong."),
    "too_few_samples": ("≥", "The samples that a single event rests on."),
    "dominant_event": ("≥", "The S/N without the strongest event."),
    "uneven_depths": ("≤", "The excess scatter of the events' depths, in sigma."),
    "heavy_tails": ("≥", "The S/N against the star's other strongest excursions."),
    "sinusoid": ("≤", "What a sine or spots explain, as a share of the events."),
    "not_unique": ("≤", "The strongest brightening or third event, as a share of the signal."),
    "gap_edges": ("≤", "The share of the signal beside gaps; for one event, what a ramp explains."),
    "step": ("≤", "What a ramp that resets explains, as a share of the events."),
    "flicker": ("≤", "Lasting steps nearly as high as a few sharp events: a flickering pixel."),
    "spurious_period": ("≥", "The drift from the instrument's nearest rhythm, in durations."),
    "instrument_phase": ("≤", "Excess scatter at this phase of the spacecraft's orbit, in sigma."),
    "odd_even": ("≤", "Odd against even depths, in sigma; at half the period if that came first."),
    "secondary": ("≤", "The S/N of a second event, beyond a planet's own light."),
    "v_shape": ("≤", "The ingress's share of a deep event's half-duration."),
    "too_deep": ("≤", "The depth, as a share of the star's own light."),
    "colour": ("≤", "How far the depth in a colour differs from white's, in sigma."),
    "too_large": ("≤", "The body's radius in the Earth's, less two sigma."),
    "density": ("≤", "The factor between the star's density and the one that the events imply."),
    "ellipsoidal": ("≤", "A wave at half the period, in sigma: a heavy companion's tide."),
    "reflection": ("≤", "A wave at the period, in sigma: a heated companion, or twins."),
    "centroid": ("≤", "How far the light moves in the events, in sigma beyond the target's own."),
    # Only alarms of releases up to ff4546e have this one.
    "unlikely": ("≥", "The probability of a planet, from all the small signs together."),
    "leftover": ("≤", "The S/N of a binary on this star, over this signal's."),
    "on_binary": ("≤", "The same, for clear events with a period of their own."),
    "neighbour": ("≤", "The depth of a nearby star's events at these times, over this signal's."),
    "shared_ephemeris": ("<", "Other stars with these transit times. Their source passes."),
}


ODDS_NOTES = {
    "base": "The odds on a small, clean signal.",
    "weak": "An S/N just over the threshold, which noise can reach.",
    "chance_pairing": "The period may be wrong: the events may be two bodies', or repeat at an alias.",
    "few_dips": "Fewer than three events.",
    "shape": "A flat bottom and a brief ingress speak for a planet, and a V for a binary.",
    "size": "A body that may be larger than Jupiter.",
    "density": "A duration that does not suit the star's density.",
    "orbit": "A giant far from the periods at which giant planets gather.",
    "short_period": "A small body at a period where blended binaries are common.",
    "second_dip": "A hint of a secondary eclipse, or of unequal odd and even events.",
    "waves": "A hint of light that follows the orbit.",
    "sibling": "A weaker planet on the same star speaks for this one.",
    "follow_up": "Follow-up has settled it.",
    "nothing_seen": "Follow-up saw no transit.",
    "failed_test": "The failed tests, by their weight.",
}
