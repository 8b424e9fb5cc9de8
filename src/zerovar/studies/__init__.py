"""Experiments that bring their own sampler, one a module; see `study.Study`."""
