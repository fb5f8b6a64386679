"""Solutions of systems, on unions and over long times, that went through a file."""

from dataclasses import replace

from . import convolutions, memory, systems, unions

DRAWS = 15


def stored_system(d):
    family = d.pick("family", own=systems.love_system, sweep=systems.system_sweep)
    return replace(family(d), stored=True)


def stored_union(d):
    family = d.pick("family", love=unions.love_on_pieces, tails=unions.exponential_on_pieces)
    return replace(family(d), stored=True)


def stored_history(d):
    family = d.pick("family", long=convolutions.long_convolution, singular=memory.singular_memory)
    return replace(family(d), stored=True)


FAMILIES = (stored_system, stored_union, stored_history)
