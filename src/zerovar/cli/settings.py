"""The sampler's settings and the goal, from the options that commands share."""

from argparse import Namespace
from dataclasses import fields

from zerovar.core.driver.goal import MAX_DRAWS, Goal
from zerovar.errors import ZerovarError
from zerovar.stan.fit import SamplerSettings


def require_seed(seed: int) -> None:
    if not 0 <= seed < 2**31:
        raise ZerovarError(f"--seed must lie between 0 and {2**31 - 1}")


def goal_of(options: Namespace, max_draws: int = MAX_DRAWS) -> Goal | None:
    if options.ess is None and options.max_seconds is None:
        return None
    return Goal(options.ess, options.max_seconds, max_draws, bool(options.size or options.loo))


def sampler_of(options: Namespace, *, hurried: bool) -> str:
    """The sampler that was named, or "auto" where the quick one may run.

    Whoever sets an option of Stan's sampler, or names CmdStan, expects that sampler.
    """
    given = [f.name for f in fields(SamplerSettings) if getattr(options, f.name) is not None]
    if options.sampler == "quick" and given:
        flags = ", ".join("--" + name.replace("_", "-") for name in given)
        raise ZerovarError(f"--sampler quick tunes itself, and does not take {flags}")
    stans = given or options.engine == "cmdstan" or not hurried
    return "nuts" if options.sampler == "auto" and stans else str(options.sampler)


def sampler_settings(
    options: Namespace,
    draws: int | None,
    warmup: int | None,
    kind: type[SamplerSettings] = SamplerSettings,
) -> SamplerSettings:
    """Whatever is None takes its default."""
    given = {field.name: getattr(options, field.name) for field in fields(SamplerSettings)}
    given |= {"draws": draws, "warmup": warmup}
    return kind(**{key: value for key, value in given.items() if value is not None})
