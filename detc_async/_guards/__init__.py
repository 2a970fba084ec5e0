"""Second outcomes with limits: their reports, and what they do to a decision."""
