"""A Stan program's text, with its includes filled in, and the little zerovar reads from it."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from zerovar.errors import ZerovarError
from zerovar.files.text import read_text
from zerovar.stan.dialects import syntax_advice, without_jacobian_statements
from zerovar.stan.syntax.edits import Edit, edited
from zerovar.stan.syntax.expressions import ParseError
from zerovar.stan.syntax.parser import Syntax, parse
from zerovar.stan.syntax.tokens import tokens
from zerovar.stan.syntax.tree import Call, Statement, Type, declared, walk
from zerovar.stan.trials import refusal

MAX_PROGRAM_BYTES = 2**22

# A NUL would end the program early, unnoticed. No-break spaces come with code from web pages.
_INVISIBLE = str.maketrans("\0\N{NO-BREAK SPACE}", "  ")
_UNSUPPORTED = {
    "unit_vector": "Stan does not save a unit vector's radius, so its gradient cannot be "
    "recomputed. Declare a plain vector with a std_normal() prior, and normalise it in "
    "transformed parameters.",
    "tuple": "Declare each element of the tuple as a parameter of its own.",
    "complex": "Declare the real and imaginary parts as real parameters.",
}


@dataclass(frozen=True)
class Program:
    name: str
    code: str
    files: tuple[Path, ...] = ()  # the source and everything it includes

    def __post_init__(self) -> None:
        object.__setattr__(self, "code", without_jacobian_statements(self.code))

    @property
    def syntax(self) -> Syntax:
        return parse(self.code)

    def statements(self, *blocks: str) -> tuple[Statement, ...]:
        """Of these blocks. If they are no Stan, the error is Stan's own, which says more."""
        try:
            return self.syntax.block(*blocks)
        except ParseError:
            if said := refusal(self.code):
                raise self.error(said.replace("'string'", f"'{self.name}.stan'")) from None
            raise

    @property
    def has_random_data(self) -> bool:
        """Whether transformed data draws random numbers: each seed is then another posterior."""
        calls = walk(self.statements("transformed data"), Call)
        return any(call.name.endswith("_rng") for call in calls)

    def parameter_types(self) -> dict[str, str]:
        """Each parameter's element type, such as `simplex` for an array of simplexes."""
        return {name: each.kind for name, each in declared(self.statements("parameters")).items()}

    def parameters_only(self) -> "Program":
        """The program cut off after its parameters block: the same transforms, and cheaper."""
        span = self.syntax.spans.get("parameters")
        return Program(self.name, self.code[: span[1] + 1]) if span else self

    def without_generated_quantities(self) -> "Program":
        """The program cut off before that block: the same posterior."""
        spans = dict(self.syntax.spans)
        if spans.pop("generated quantities", None) is None:
            return self
        end = max((end + 1 for _, end in spans.values()), default=0)
        return Program(self.name, self.code[:end], self.files)

    def error(self, stan_message: str) -> ZerovarError:
        """Stan's message, with what zerovar can add about its cause."""
        notes = [f"Stan, on model {self.name}: {stan_message}"]
        if len(self.files) > 1 and "line" in stan_message:
            notes.append("Line numbers count the text of included files.")
        if re.search("(Syntax|Semantic) error", stan_message):
            notes.append(syntax_advice(self.code, self.name))
        if re.search("unsupported|malformed sized", stan_message):
            notes.append(self._beyond_embedded())
        return ZerovarError("\n".join(filter(None, notes)))

    def _beyond_embedded(self) -> str:
        with suppress(ParseError):
            for each in walk(self.syntax.block(*self.syntax.spans), Type):
                if (kind := each.kind.partition("_")[0]) in ("tuple", "complex"):
                    where = f"Line {each.line} has a {kind} type"
                    return f"{where}, which only the cmdstan engine can run."
        return ""


def read_program(path: Path, include_paths: Sequence[str | Path] = ()) -> Program:
    """Read a .stan file and fill in its includes.

    Args:
        path: the .stan file.
        include_paths: folders to search for includes, before the model's own folder and that of
            the including file.

    Raises:
        ZerovarError: a file or folder is missing, or a file includes itself.
    """
    files: list[Path] = []
    given = [Path(folder).expanduser() for folder in include_paths]
    for folder in given:
        if not folder.is_dir():
            raise ZerovarError(f"the include path {folder} is not a folder")

    def expand(file: Path, parents: tuple[Path, ...]) -> str:
        if file.resolve() in parents:
            raise ZerovarError(f"{file} includes itself")
        files.append(file)

        def fill(directive: str) -> str:
            name = directive.removeprefix("#include").strip()
            name = name[1:-1] if name[0] + name[-1] in ('""', "<>") else name
            folders = dict.fromkeys([*given, path.parent, file.parent])
            # Stan joins the name to each folder even if it starts with a slash.
            places = [folder / name.lstrip("/") for folder in folders]
            for place in [*places, path.parent / name]:
                if place.is_file():
                    return expand(place, (*parents, file.resolve())) + "\n"
            raise ZerovarError(
                f"{file} includes {name}, which is not in {' or '.join(map(str, folders))}. "
                "Name its folder with --include-paths, or `include_paths` in Python and in "
                "config.yaml."
            )

        # Stan allows other than ASCII only in comments and strings, where it does no harm.
        text = read_text(file, max_bytes=MAX_PROGRAM_BYTES, errors="replace").translate(_INVISIBLE)
        found = [each for each in tokens(text) if each.kind == "include"]
        return edited(text, [Edit(each.start, each.end, fill(each.text)) for each in found])

    code = expand(path, ())
    return Program(path.stem, code, tuple(dict.fromkeys(files)))


def require_supported(program: Program) -> None:
    """Refuse parameters whose scores could not be trusted."""
    for name, kind in program.parameter_types().items():
        for prefix, way_out in _UNSUPPORTED.items():
            if kind.startswith(prefix):
                raise ZerovarError(
                    f"parameter {name} has type {kind}, which zerovar does not support. {way_out}"
                )
