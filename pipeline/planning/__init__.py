"""Planning follow-up: a candidate's coming transits, and which of them an observatory can see."""
