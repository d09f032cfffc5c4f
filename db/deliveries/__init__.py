"""From the inbox to a star's history: finding, reading, storing, checking and withdrawing files."""
