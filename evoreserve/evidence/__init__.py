"""The classical methods beside our reserve, and what makes the two differ."""
