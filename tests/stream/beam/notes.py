"""Where a pipeline in this process leaves its outputs. Beam would copy a list that a test's own function held."""

SEEN = {}


def note(element, output):
    SEEN[output].append(element)
