"""Meshes of straight and logarithmic panels, and what decides their shape.

frame (the scale, and fixed sample points), bulk (finds it), mesh, rules (on one panel).
remesh and panel_refinement (finer meshes), overlay (one mesh cut by another), layers.
high_order (panels for many eigenfunctions).
differences, power_laws and divergence judge samples near a point; tails and growth judge a
function's values towards infinity and at singular points.
"""
