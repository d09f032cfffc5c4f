"""Settings of the operator console."""

from trufas.db.section import Section


class ConsoleSettings(Section):
    """How the console is served."""
