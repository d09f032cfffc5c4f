"""The science, with no Prefect and no SQL. `search` is the way in.

The other modules here are the words that every folder shares: a light curve, an ephemeris, a result.
"""
