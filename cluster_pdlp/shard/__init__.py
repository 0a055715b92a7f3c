"""One block of the problem: how it is chosen, loaded, scaled, iterated and measured."""
