"""The sampler's settings, from the options that `run` and `evidence` share."""

from argparse import Namespace
from dataclasses import fields

from zerovar.errors import ZerovarError
from zerovar.stan.fit import SamplerSettings


def require_seed(seed: int) -> None:
    if not 0 <= seed < 2**31:
        raise ZerovarError(f"--seed must lie between 0 and {2**31 - 1}")


def sampler_settings(options: Namespace, draws: int | None, warmup: int | None) -> SamplerSettings:
    """Whatever is None takes its default."""
    given = {field.name: getattr(options, field.name) for field in fields(SamplerSettings)}
    given |= {"draws": draws, "warmup": warmup}
    return SamplerSettings(**{key: value for key, value in given.items() if value is not None})
