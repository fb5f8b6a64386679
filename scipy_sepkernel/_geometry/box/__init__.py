"""Functions and operators on a `Box`."""
