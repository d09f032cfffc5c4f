"""File formats. Each turns bytes into a `table.Table`, and knows nothing of what its columns mean."""
