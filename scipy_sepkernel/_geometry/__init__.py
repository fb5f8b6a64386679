"""The contracts that the tasks rely on, and one folder for each kind of domain."""
