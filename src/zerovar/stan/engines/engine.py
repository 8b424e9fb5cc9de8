"""An engine: a sampler and a source of gradients, which are chosen apart."""

from dataclasses import dataclass, replace
from typing import Protocol

from zerovar.core.workers import Progress
from zerovar.errors import ZerovarError, require_choice
from zerovar.stan.data import Data
from zerovar.stan.engines.cmdstan import CmdStan
from zerovar.stan.engines.compiled_gradients import CompiledGradients
from zerovar.stan.engines.console import BuildError
from zerovar.stan.engines.embedded import Embedded
from zerovar.stan.engines.library import UnsupportedError
from zerovar.stan.engines.toolchain import find_toolchain
from zerovar.stan.fit import Fit, SamplerSettings, Stretch
from zerovar.stan.posterior import Posterior
from zerovar.stan.program import Program

ENGINES = ("auto", "cmdstan", "embedded")


class _Part(Protocol):
    name: str

    def versions(self) -> dict[str, str]:
        """Everything that a build, and so a result, depends on."""

    def compile(self, program: Program) -> None:
        """Build whatever is needed later, or raise Stan's own message."""


class Sampler(_Part, Protocol):
    def start(
        self,
        program: Program,
        data: Data,
        settings: SamplerSettings,
        seed: int,
        threads: int = 1,
        progress: Progress | None = None,
    ) -> Stretch:
        """Warm up NUTS, and make the first draws."""


class Gradients(_Part, Protocol):
    def load(self, program: Program, data: Data, seed: int) -> Posterior:
        """`seed` is for random numbers in transformed data."""


@dataclass(frozen=True)
class Engine:
    """The two parts may be different builds of Stan: scoring a fit checks them against lp__."""

    sampler: Sampler
    gradients: Gradients
    spare_gradients: Gradients | None = None  # for models that `gradients` cannot evaluate
    reason: str = ""  # why a part is not the one that would be preferred
    automatic: bool = False

    @property
    def name(self) -> str:
        return self.sampler.name

    def versions(self) -> dict[str, str]:
        """Everything that a build, and so a result, depends on."""
        return self.sampler.versions() | self.gradients.versions()

    def compile(self, program: Program) -> None:
        """Build whatever `load` and `sample` will need, or raise Stan's own message."""
        self.gradients.compile(program)
        self.sampler.compile(program)

    def load(self, program: Program, data: Data, seed: int) -> Posterior:
        """The model with its data. `seed` is for random numbers in transformed data."""
        try:
            return self.gradients.load(program, data, seed)
        except UnsupportedError as error:
            if self.spare_gradients is None:
                raise ZerovarError(f"{error} {self.reason}".strip()) from None
        return self.spare_gradients.load(program, data, seed)

    def ready_to_sample(self, program: Program) -> "Engine":
        """Build the sampler. Under `auto`, a CmdStan that cannot gives way to the embedded one."""
        try:
            self.sampler.compile(program)
        except BuildError as error:
            if not self.automatic:
                raise
            return replace(self, sampler=Embedded(), reason=str(error))
        return self

    def sample(
        self,
        program: Program,
        data: Data,
        settings: SamplerSettings,
        seed: int,
        *,
        threads: int = 1,
        progress: Progress | None = None,
    ) -> Fit:
        """Run NUTS."""
        return self.sampler.start(program, data, settings, seed, threads, progress).fit


def choose_engine(name: str = "auto", *, sampling: bool = True) -> Engine:
    """The sampler and the gradients that go by this name on this machine.

    Args:
        name: "embedded" uses that library for both. "cmdstan" samples with CmdStan, and takes
            gradients from BridgeStan if it is usable and from the embedded library if not.
            "auto" samples with CmdStan if it is usable, and compiles gradients only for models
            that the embedded library cannot evaluate.
        sampling: False if only gradients are wanted, so that "auto" has no use for CmdStan.

    Raises:
        ZerovarError: "cmdstan" was named and is not usable. The message has every cause.
    """
    require_choice("engine", name, ENGINES)
    embedded = Embedded()
    if name == "embedded":
        return Engine(embedded, embedded)
    found = find_toolchain()
    missing = " ".join(found.problems)
    compiled = CompiledGradients(found.bridgestan) if found.bridgestan else None
    cmdstan = CmdStan(found.cmdstan, found.cmdstan_version) if found.cmdstan else None
    if name == "auto":
        sampler = cmdstan if cmdstan and sampling else embedded
        return Engine(sampler, embedded, compiled, missing, automatic=True)
    if cmdstan is None:
        raise ZerovarError(missing)
    return Engine(cmdstan, compiled or embedded, reason=missing)


def describe(engine: Engine, posterior: Posterior | None = None, *, why: bool = True) -> str:
    """One line for logs. A `posterior` tells which gradients its model has been given."""
    versions = ", ".join(f"{name} {version}" for name, version in engine.versions().items())
    library = posterior.library if posterior else engine.gradients.name
    line = f"engine: {engine.name} ({versions})"
    if library != engine.name:
        source = "the embedded library" if library == Embedded.name else "BridgeStan"
        line += f", with gradients from {source}"
    return line + (f". {engine.reason}" if why and engine.reason else "")
