"""People's work on alarms: the queue, decisions, pins and vetoes, and follow-up."""
