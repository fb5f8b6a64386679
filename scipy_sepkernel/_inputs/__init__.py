"""What users pass, checked once: numbers, callables, domains, weights and tolerances.

Arguments
    validate, tolerance, budget, progress, archive (files).
Domains and weights
    domains, intervals, mesh, components, measure, cut_tails.
Functions
    callables, functions, entries, factors, unlike_points; calling, detection and elementwise (how
    one takes arrays); recorded (whether it has changed).
The callables of nonlinear equations
    callbacks, with pointwise, callback_forms, indeterminate and unused.
Objects of other libraries
    interop, interpolants, knots, polynomial_objects, chaospy_recurrence.
"""
