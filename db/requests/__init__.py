"""The 32 s windows: which stars get one, and the switches and releases that ask for that."""
