"""What an event showed: actual against expected, alerts, movement and warnings."""
