"""The fit of a signal: a dark body that crosses a limb-darkened star."""
