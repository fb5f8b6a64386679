"""What users pass, checked once: numbers, callables, domains, weights and tolerances."""
