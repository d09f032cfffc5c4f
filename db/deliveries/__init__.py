"""From the inbox to a star's history: finding, reading, storing and withdrawing files."""
