"""Random Stan programs: distributions and assignments, in branches, loops and functions."""

import random
import re
from collections.abc import Callable
from itertools import count
from typing import Any

from benchmarks.engine_cases import RESULTS, Case
from benchmarks.engine_grammar import (
    CONSTRAINED,
    DATA,
    OTHER_DISTRIBUTIONS,
    PARAMETERS,
    PIECES,
    SCALAR_DISTRIBUTIONS,
)
from zerovar.stan.trials import refusal

Scope = frozenset[str]

_GLOBAL = DATA | PARAMETERS
_LOCAL = {"i", "j", "each", "x", "xs", "xm", "dr", "dv", "tr", "tv"}
_NAME = re.compile(r"(?<![$\w])[A-Za-z]\w*")
_START = "real x = 0.4; vector[3] xs = [1, -2, 0.5]'; matrix[3, 3] xm = rep_matrix([1, 2, -1]', 3);"
_RUN = 12  # neighbouring cases share a distribution, and with it much of their compiled code
_FOCI = [*SCALAR_DISTRIBUTIONS * 3, *(OTHER_DISTRIBUTIONS[i::17] for i in range(17))]
_FOCI.sort(key=str)


def make_case(seed: int, number: int) -> Case:
    """The first attempt that stanc accepts."""
    attempts = (_Writer(f"{seed} {attempt}", number).case() for attempt in count())
    return next(case for case in attempts if not refusal(case.alone()))


class _Writer:
    def __init__(self, seed: str, number: int) -> None:
        self._random, self._number = random.Random(f"{seed} {number}"), number
        self._focus: Any = _FOCI[number // _RUN % len(_FOCI)]
        self._functions: list[str] = []

    def case(self) -> Case:
        data, blocks, own = frozenset(DATA), {}, None
        scope = data | set(PARAMETERS) | {"dr", "dv"}
        plain = {
            "transformed data": "dr = c; dv = cv;",
            "transformed parameters": "tr = a; tv = v;",
        }
        for title, seen, chance in zip(plain, (data, scope), (0.15, 0.2), strict=True):
            fancy = self._chance(chance)
            blocks[title] = self._computed(title, seen, self._assignment) if fancy else plain[title]
        scope |= {"tr", "tv"}
        blocks["model"] = self._nested(scope, self._density, "target")
        if self._chance(0.35):
            blocks["model"] += "\n" + self._computed("model", scope, self._assignment)
        if self._chance(0.03):
            blocks["model"] += "\ntarget += sin(target());"
        if self._chance(0.15):
            size, kind, use = self._random.choice(CONSTRAINED)
            own, element = (size, kind), "own" + {"": "", "2": "[2]", "2, 3": "[2, 1]"}[size]
            blocks["model"] += f"\ntarget += sin({use.replace('#', element)});"
        blocks["generated quantities"] = self._computed("generated quantities", scope, self._output)
        return Case(self._number, "\n".join(self._functions), own, blocks)

    def _chance(self, probability: float) -> bool:
        return self._random.random() < probability

    def _fill(self, text: str, scope: Scope, depth: int = 1) -> str:
        def piece(hole: re.Match[str]) -> str:
            usable = [each for each in PIECES[hole[1]] if self._fits(each, scope)]
            leaves = [each for each in usable if "$" not in each]
            if leaves and (depth <= 0 or self._chance(0.45)):
                return self._random.choice(leaves)
            if hole[1] in "RV" and self._chance(0.08):
                return self._function(scope, hole[1])
            inner = depth - (bool(leaves) and self._chance(0.8))
            return self._fill(self._random.choice(usable), scope, inner)

        def enclosed(hole: re.Match[str]) -> str:
            found = piece(hole)
            return f"({found})" if found.endswith("'") else found

        return re.sub(r"\$([A-Z]+)", enclosed, text)

    @staticmethod
    def _fits(text: str, scope: Scope) -> bool:
        if "$W" in text and "y" not in scope:
            return False
        return all(n in scope for n in _NAME.findall(text) if n in _GLOBAL or n in _LOCAL)

    def _computed(self, title: str, scope: Scope, simple: Callable[[Scope], str]) -> str:
        inner, effect = scope | {"x", "xs", "xm"}, "rng" if simple == self._output else ""
        steps = [self._nested(inner, simple, effect) for _ in range(self._random.randint(1, 2))]
        return "\n".join([f"{{ {_START}", *steps, f"{RESULTS[title][1]} }}"])

    def _nested(self, scope: Scope, simple: Callable[[Scope], str], effect: str, depth=2) -> str:
        """A simple statement, perhaps in branches, loops and functions."""
        if depth == 0 or self._chance(0.35):
            return simple(scope)

        def inner(*names: str) -> str:
            return self._nested(scope | set(names), simple, effect, depth - 1)

        def fill(text: str, *names: str) -> str:
            return self._fill(text, scope | set(names))

        counter = f"count{depth}"
        forms = [
            lambda: f"if ({fill('$B')}) {{ {inner()} }}",
            lambda: f"if ({fill('$B')}) {{ {inner()} }} else {{ {inner()} }}",
            lambda: f'if ({fill("$R")} < 1.5) {{ {inner()} }} else reject("no");',
            lambda: (
                f"{{ real {counter} = {fill('$U')}; while ({counter} < 1.5) "
                f"{{ {inner()} {counter} += 0.7; }} }}"
            ),
        ]
        if "i" not in scope and "y" in scope:
            forms += [lambda: f"for (i in 1:N) {{ {inner('i')} }}"] * 3
            forms += [lambda: f"for (i in 1:N) {{ if ({fill('$B', 'i')}) {jump}; {inner('i')} }}"]
        if "j" not in scope:
            forms += [lambda: f"for (j in {fill(ends)}) {{ {inner('j')} }}"]
            forms += [lambda: f"for (j in 1:3) {{ {inner('j')} if ({fill('$B', 'j')}) {jump}; }}"]
        if "each" not in scope:
            forms += [lambda: f"for (each in {fill('$V')}) {{ {inner('each')} }}"]
        if effect == "target":
            forms += [lambda: self._defined("void", "_lp", scope, inner()) + ";"]
        jump = self._random.choice(["break", "continue"])
        ends = self._random.choice(["1:3", "$J:3", "1:$J"])
        return self._random.choice(forms)()

    def _defined(self, returns: str, suffix: str, scope: Scope, body: str) -> str:
        """Defines a function of the variables that `body` reads, and returns its call."""
        kinds = {name: kind for name, (_, kind) in _GLOBAL.items()} | {"i": "int", "j": "int"}
        kinds |= {"dv": "vector", "tv": "vector", "xs": "vector", "xm": "matrix"}
        used = sorted(scope & set(_NAME.findall(body)))
        name = f"f{self._number}_{len(self._functions)}{suffix}"
        signature = ", ".join(f"{kinds.get(each, 'real')} {each}" for each in used)
        self._functions.append(f"{returns} {name}({signature}) {{ {body} }}")
        return f"{name}({', '.join(used)})"

    def _function(self, scope: Scope, kind: str) -> str:
        returns, scope = {"R": "real", "V": "vector"}[kind], scope - {"x", "xs", "xm"}
        body = self._random.choice(
            [
                "return $K;",
                "if ($B) return $K; return $K;",
                "for (t in 1:3) { if (t * $U > 0.9) return t * $K; } return $K;",
                'if ($R > 2) reject("far"); return $K;',
                "",
                "again",
            ]
        ).replace("$K", f"${kind}")
        if body == "again":
            name = f"f{self._number}_{len(self._functions)}"
            self._functions.append(
                f"{returns} {name}({returns} t, int m) "
                f"{{ return m <= 0 ? t : sin(t) + {name}(t / 2, m - 1); }}"
            )
            return self._fill(f"{name}(${kind}, $J)", scope, 0)
        if body:
            return self._defined(returns, "", scope, self._fill(body, scope, 0))
        step = self._fill("$ASSIGN", scope | {"x", "xs", "xm"}, 0)
        result = "x + xs[2] * xm[1, 2]" if kind == "R" else "x * xs + xm[1]'"
        return self._defined(returns, "", scope, f"{_START} {step} return {result};")

    def _assignment(self, scope: Scope) -> str:
        return self._fill("$ASSIGN", scope)

    def _output(self, scope: Scope) -> str:
        choice = self._random.random()
        if choice < 0.35:
            return self._assignment(scope)
        if choice < 0.55 or (choice < 0.8 and not isinstance(self._focus[0], str)):
            return self._fill("$RANDOM", scope, 0)
        name, variate, arguments, kinds = self._distribution(scope)
        into = "gw[i] =" if "i" in scope and self._chance(0.7) else "x +="
        if choice >= 0.8 or name in ("wiener", "binomial_logit"):
            suffix = self._suffix(name, kinds, plain=True)
            return f"{into} {self._call(name, suffix, variate, arguments)};"
        draw = f"{name}_rng({arguments})"
        return f"{into} sum({draw});" if self._many else f"{into} {draw};"

    def _distribution(self, scope: Scope) -> tuple[str, str, str, list[str]]:
        """A name, a variate, the arguments, and their kinds if it is a distribution of scalars."""
        if not isinstance(self._focus[0], str):
            name, variate, arguments = self._random.choice(self._focus)
            return name, self._fill(variate, scope, 0), self._fill(arguments, scope, 0), []
        name, *kinds = self._focus
        length = self._random.choice(["", "", "V", "W", "W"])
        shapes = [length if self._chance(0.5) else "" for kind in kinds if kind != "-"]
        shapes[0] = length if self._chance(0.8) else shapes[0]
        self._many = any(shapes[1:])
        texts = [self._argument(k, shape, scope) for k, shape in zip(kinds, shapes, strict=False)]
        return name, texts[0], ", ".join(texts[1:]), kinds

    def _argument(self, kind: str, shape: str, scope: Scope) -> str:
        whole = {
            "I": ("$I", "{$I, 2, k}", "n"),
            "Z": ("$B", "{$B, 1, 0}", "z"),
            "G": ("$J", "{$J, 2, k}", "g"),
            "H": ("9", "{9, 10, 12}", "rep_array(9, N)"),
        }
        if kind in whole:
            return self._fill(whole[kind][["", "V", "W"].index(shape)], scope, 0)
        base = {"K": "P", "F": "P"}.get(kind, kind)
        hole = "$" + (shape + base.replace("R", "") if shape else base)
        text = {"K": f"(-{hole})", "F": f"(1 + {hole})"}.get(kind, hole)
        if shape and self._chance(0.2):
            text = self._random.choice([f"to_array_1d({text})", f"{text}'"])
        return self._fill(text, scope, int(self._chance(0.3 if shape else 0.6)))

    def _suffix(self, name: str, kinds: list[str], *, plain: bool) -> str:
        counts = kinds[0] in "IZG" if kinds else bool(re.search("logi|prob|poi|nom|cat|hyp", name))
        density = "lpmf" if counts else "lpdf"
        choices = [density] if plain else [density, density.replace("lp", "lup")]
        return self._random.choice(choices + ["lcdf", "lccdf", "cdf"] * self._has_cdf(kinds))

    @staticmethod
    def _has_cdf(kinds: list[str]) -> bool:
        return bool(kinds) and "-" not in kinds

    @staticmethod
    def _call(name: str, suffix: str, variate: str, arguments: str) -> str:
        return f"{name}_{suffix}({variate}{' | ' * bool(arguments)}{arguments})"

    def _density(self, scope: Scope) -> str:
        if self._chance(0.08):
            return self._own_density(scope)
        name, variate, arguments, kinds = self._distribution(scope)
        choice = self._random.random()
        if choice < 0.35 and self._has_cdf(kinds):
            return f"{variate} ~ {name}({arguments}) {self._truncation(kinds[0], scope)};"
        if choice < 0.55:
            return f"{variate} ~ {name}({arguments});"
        call = self._call(name, self._suffix(name, kinds, plain=False), variate, arguments)
        forms = ["#"] * 4 + ["$P * #", "log_mix($U, #, $R)", "$B ? # : $R", "#"]
        form = self._random.choice(forms)
        return f"target += {self._fill(form, scope, 0).replace('#', call)};"

    def _truncation(self, kind: str, scope: Scope) -> str:
        lows, highs = {
            "R": (["-4", "-2 - $P", "-1"], ["5", "2 + $P"]),
            "P": (["0.01", "$U / 9"], ["12", "3 + $P"]),
            "F": (["1", "1 + $U / 9"], ["12", "4 + $P"]),
            "U": (["0.01", "$U / 20"], ["0.99", "1 - $U / 20"]),
            "Z": (["0", "1"], ["1"]),
        }.get(kind, (["0", "1", "min($I, 1)"], ["8", "5 + $J"]))
        low, high = self._random.choice(lows), self._random.choice(highs)
        return self._fill(
            self._random.choice([f"T[{low}, ]", f"T[, {high}]", f"T[{low}, {high}]"]), scope, 0
        )

    def _own_density(self, scope: Scope) -> str:
        """A distribution of the program's own, for a scalar or a vector, or summed in slices."""
        name = f"f{self._number}_{len(self._functions)}"
        kind, variate, like, suffix = self._random.choice(
            [
                ("real", "$R", "logistic", "df"),
                ("vector", "$V", "normal", "df"),
                ("vector", "$W", "normal", "df"),
                ("array[] real", "ar", "normal", "df"),
                ("int", "$I", "neg_binomial_2", "mf"),
                ("array[] int", "n", "neg_binomial_2", "mf"),
            ]
        )
        inner = self._random.choice(["lp", "lup"]) + suffix
        body = f"{{ return {like}_{inner}(t | m, d); }}"
        if kind.startswith("array") and self._chance(0.3):
            signature = f"{kind} t, int first, int last, real m, real d"
            self._functions.append(f"real {name}_lp{suffix}({signature}) {body}")
            return self._fill(f"target += reduce_sum({name}_{inner}, {variate}, 1, $P, $P);", scope)
        texts = [f"real {name}_lp{suffix}({kind} t, real m, real d) {body}"]
        for tail in ("lcdf", "lccdf"):
            texts.append(
                f"real {name}_{tail}({'int' if suffix == 'mf' else 'real'} t, real m, real d) "
                f"{{ return {like}_{tail}(t | m, d); }}"
            )
        self._functions.append(" ".join(texts))
        cut = self._truncation("I" if suffix == "mf" else "R", scope) * self._chance(0.7)
        return self._fill(f"{variate} ~ {name}($P, $P) {cut};", scope, 0)
