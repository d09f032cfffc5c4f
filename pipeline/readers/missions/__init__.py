"""One module a mission. Its `plan` knows that mission's tables, and says which column holds what."""
