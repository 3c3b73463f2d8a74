"""Real coordinates for the states that a run searches among."""
