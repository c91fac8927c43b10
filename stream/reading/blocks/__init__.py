"""Decide what each block of numbers in a source holds, from its labels and from its numbers."""
