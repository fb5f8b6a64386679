"""Functions and operators on `Nodes`."""
