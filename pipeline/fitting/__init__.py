"""The physical fit of a candidate: a dark body that crosses a limb-darkened star."""
