"""What leaves as a file: tables, VOEvents, calendars and PDF reports."""
