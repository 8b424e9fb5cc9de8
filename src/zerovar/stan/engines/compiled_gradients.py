"""Gradients from a library that BridgeStan compiles."""

from importlib.metadata import version
from pathlib import Path

from zerovar.errors import ZerovarError
from zerovar.stan.data import Data, stan_json
from zerovar.stan.engines.builds import build_key, building, cached_build
from zerovar.stan.engines.console import build_errors, run_errors
from zerovar.stan.posterior import Posterior
from zerovar.stan.program import Program, require_supported
from zerovar.stan.watchdog.points import watched


class CompiledGradients:
    name = "bridgestan"

    def __init__(self, source: Path) -> None:
        self.source = source

    def versions(self) -> dict[str, str]:
        return {"bridgestan": version("bridgestan")}

    def compile(self, program: Program) -> None:
        self._library(program)

    def load(self, program: Program, data: Data, seed: int) -> Posterior:
        import bridgestan

        text = stan_json(program, data)  # bad data should not cost a compilation
        library = self._library(program)
        try:
            with run_errors(program):
                model = bridgestan.StanModel(library, text, seed=seed, warn=False)
        except AttributeError as error:
            if "bs_" not in str(error):
                raise
            raise ZerovarError(
                "BridgeStan's C++ source is older than its Python package. Unset BRIDGESTAN and "
                f"run `zerovar install-stan`. ({error})"
            ) from None
        return watched(Posterior(program, model, library=self.name, data_size=text.count(",")))

    def _library(self, program: Program) -> Path:
        def build(source: Path) -> Path:
            import bridgestan

            with (
                building(program, "gradient library", "BRIDGESTAN", self.source),
                build_errors(program, "BridgeStan"),
            ):
                return Path(bridgestan.compile_model(source))

        require_supported(program)
        key = build_key(self.source, self.versions())
        return cached_build(program, key, "model_model.so", build)
