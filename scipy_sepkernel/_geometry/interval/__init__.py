"""Functions and operators on an interval."""
