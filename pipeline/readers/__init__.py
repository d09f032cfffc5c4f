"""From files to light curves: `formats` opens a table, `columns` plans it, and `samples` reads it."""
