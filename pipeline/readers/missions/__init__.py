"""Known layouts: the entries of `products`, and a module for each that an entry cannot describe."""
