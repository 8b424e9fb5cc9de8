"""Generated programs: they are read as stanc reads them, and rewriting keeps their density.

Set ZEROVAR_GENERATED_PROGRAMS for a longer run.
"""

import os
import random

import numpy as np
import pytest
from support import ENGINE

from zerovar.errors import ZerovarError
from zerovar.stan.data import shaped_data, stan_json
from zerovar.stan.density.constants import with_constants
from zerovar.stan.density.probes import computed
from zerovar.stan.dialects import syntax_advice
from zerovar.stan.program import Program
from zerovar.stan.syntax import tree
from zerovar.stan.syntax.parser import parse
from zerovar.stan.trace.model import trace
from zerovar.stan.trace.symbols import Element, Symbol, in_order
from zerovar.stan.trials import refusal

USUAL = 30
COUNT = int(os.environ.get("ZEROVAR_GENERATED_PROGRAMS", USUAL))
DATA = {"T": 3, "y": [0.5, -1.0, 0.2], "k": [3, 1, 2], "X": [[1, 2, 0], [0, -1, 0.5], [0.3, 0, 1]]}
POINT = {"a": 0.37, "model_b": -0.61, "v[1]": 0.83, "v[2]": -0.29, "v[3]": 0.11}
GAPS = [" "] * 12 + ["\n", "\t", "\r\n", ' /* } ; ~ " */ ', " // jacobian += { /* \n", "/**/"]
# Capitals other than T and X are expanded: Integer, Place, Real, Vector, Matrix, Condition,
# Density, Statement, Jacobian statement and Body. Each list's first line ends the recursion.
GRAMMAR = {
    "I": (
        ["1", "2", "T", "1_0", "k [ 2 ]"],
        ["I + I", "I - I", "- I", "( I ) * I", "I * 3 %/% 2", "I % 3", "I / 2", "size ( V )"],
    ),
    "P": (["1", "2", "T"], ["k [ P ]", "( 1 + abs ( I ) % 3 )"]),
    "R": (
        ["a", "model_b", "0.5", "1.", ".25", "2e-1", "1.5E+0", "y [ 1 ]", "v [ 2 ]"],
        [
            "R + R", "R - R", "R * R", "- R", "+ R", "( R )", "R / ( 2 + a ^ 2 ) / 2", "- a ^ 2",
            "2 ^ - 0.5 ^ a", "( C ? R : R )", "( C ? R : C ? R : R )", "tanh ( R )", "( I ) * 0.1",
            "( V ) [ P ]", "( M ) [ P , P ]", "( M ) [ P ] [ P ]", "sum ( V )", "( V ) ' * ( V )",
            "{ R , R } [ 2 ]", "twice ( R )", "mean ( ( V ) [ 2 : ] )", "dot_self ( V )",
            "sum ( ( M ) [ : 2 , k [ 2 : 3 ] ] )", "to_vector ( M ) [ 4 ]", "log_sum_exp ( V )",
            "to_matrix ( to_array_1d ( M ) , 1 , 9 ) [ 1 , 2 ]", "max ( V )", "clipped ( R )",
        ],
    ),
    "V": (
        ["v", "y"],
        [
            "[ R , R , R ] '", "V + V", "V - V", "- V", "( V ) .* ( V )", "( R ) * ( V )",
            "( V ) ./ ( 1 + v .^ 2 )", "( M ) * ( V )", "( M ) [ , P ]", "( M ) [ P , : ] '",
            "( V ) [ k ]", "append_row ( R , head ( V , 2 ) )", "cumulative_sum ( V )",
            "rep_vector ( R , T )", "reverse ( V )", "diagonal ( M )", "( C ? V : V )",
        ],
    ),
    "M": (
        ["X"],
        [
            "( M ) '", "( V ) * ( V ) '", "( M ) * X", "diag_pre_multiply ( V , M )",
            "rep_matrix ( V , 3 )", "[ ( V ) ' , y ' , [ 1 , 2 , R ] ]", "X [ k , k ]",
            "append_col ( V , block ( M , 1 , 2 , 3 , 2 ) )", "diag_post_multiply ( M , V )",
        ],
    ),
    "C": (
        ["T > 2", "a < - 1", "k [ 1 ] != 3"],
        ["I < I", "R >= 0.123", "C && C", "C || C", "! ( C )", "C == C"],
    ),
    "D": (["normal ( 0 , 2 )"], ["normal ( R , 2 )", "student_t ( 3 , R , 2 )", "std_normal ( )"]),
    "S": (
        ["a ~ D ;", ";", "{ }", "target += R ;", "w [ P ] = R ;"],
        [
            "R ~ D ;", "V ~ D ;", "[ R , R ] ~ D ;", "{ R , R } ~ D ;", "{ { R } } [ 1 ] ~ D ;",
            "( R ) ~ D ;", "- R ~ D ;", "tanh ( R ) ~ D T [ - 2 , ] ;", "a ~ D T [ , ] ;",
            "a ~ D T [ T > 2 ? - 2 : 0 , 3 ] ;", "a + R ~ own ( R ) ;", "add_lp ( R ) ;",
            "target += normal_lupdf ( R | own_lupdf ( a | R ) , 2 ) ;", "target += V ;",
            "target += std_normal_lupdf ( V ) ;", "w [ { 3 , 1 } ] = ( V ) [ : 2 ] ;", "w .*= V ;",
            "w += V ;", "B", "{ B S }", "if ( C ) S", "if ( C ) S else S",
            "if ( C ) B else if ( C ) B",
            "if ( C ) if ( C ) S else S", "for ( NEW in 1 : P ) S", "for ( NEW in { 1 , 2 } ) B",
            "for ( NEW in k ) { if ( NEW == 1 ) continue ; S if ( NEW == 3 ) break ; }",
            "{ int NEW = 0 ; while ( NEW < 2 ) { NEW += 1 ; S } }", 'profile ( "}" ) B',
            "{ array [ 2 ] real NEW = { R , R } , NEW_too ; NEW ~ D ; }",
            'if ( T < 0 ) print ( "a~b;{//" , R ) ;',
        ],
    ),
    "J": (
        ["jacobian += R ;", "u += R ;"],
        [
            "jacobian += V ;", "jacobian += { V , V } ;", "jacobian += M ;", "jacobian += { I } ;",
            "u += first_jacobian ( R ) ;", "u += second_jacobian ( tanh ( R ) ) ;", "{ J J }",
            "u += lower_bound_jacobian ( tanh ( R ) , 1 ) ;", "if ( C ) J else J",
            "for ( NEW in 1 : 2 ) J",
        ],
    ),
    "INNER": (
        ["first_jacobian ( x )", "lower_upper_bound_jacobian ( x , 0 , 2 )", "x"],
        ["INNER + INNER"],
    ),
    "B": (["{ S }"], ["{ S S }", "{ { S } S }"]),
}  # fmt: skip
TEMPLATE = """functions { real twice ( real x ) ; real twice ( real x ) { return 2 * x ; }
real clipped ( real x ) { if ( x > 0.321 ) return 0.321 ; return x ; }
real own_lpdf ( real x , real m ) { return normal_lupdf ( x | m , 3 ) ; }
void add_lp ( real x ) { x ~ cauchy ( 0 , 2 ) ; }
real first_jacobian ( real x ) { jacobian += x / 2 ; return x ; }
real second_jacobian ( real x ) { jacobian += { x , 1 } ; return INNER ; } }
data { int < lower = 1 , upper = ( 2 > 1 ? 5 : 4 ) > T ; vector < upper = 2 ^ 2 > [ T ] y ;
array [ T ] int k ; matrix [ T , size ( k ) ] X ; }
parameters { real a , model_b ; vector [ T ] v ; }
transformed\0parameters { real u = 0 ; J J }
model { vector [ 3 ] w = v ; S S S S target += u + sum ( w ) ; }"""


def generated(seed):
    rng, names = random.Random(seed), iter(range(10**6))

    def expand(text, depth):
        for word in text.replace("NEW", f"n{next(names)}").split():
            if word in GRAMMAR:
                ends, others = GRAMMAR[word]
                deeper = rng.random() < 1 - depth / 4
                yield from expand(rng.choice(others if deeper else ends), depth + 1)
            else:
                yield word.replace("\0", " ")

    words = list(expand(TEMPLATE, 0))
    code = words[0]
    for word in words[1:]:
        tight = (code[-1] in "()[]{};,'" or word in "()[]{};,'~") and rng.random() < 0.5
        gap = rng.choice(GAPS)
        code += ("" if tight else " " + gap if code[-1] == "/" else gap) + word
    return code


def traced_density(code):
    """Of the text as it was written, with no help from Stan."""
    program = Program("m", "")
    object.__setattr__(program, "code", code)
    terms = [each.value for each in trace(program, POINT, shaped_data(program, DATA)).additions]
    values = {}

    def known(each):
        return values[each] if isinstance(each, Symbol) else each

    with np.errstate(all="ignore"):
        for each in in_order(terms, lambda symbol: symbol.inputs):
            inputs = list(map(known, each.inputs))
            values[each] = POINT[each.name] if isinstance(each, Element) else computed(each, inputs)
    return sum(map(known, terms))


@pytest.mark.parametrize("seed", range(COUNT))
def test_stan_gives_the_rewritten_program_the_density_of_the_written_one(seed):
    code = generated(seed)
    rewritten = Program("m", code).code
    dropping = [
        each
        for each in tree.walk(parse(rewritten).block("functions", "model"), tree.Node)
        if isinstance(each, tree.Tilde) or getattr(each, "name", "").endswith("_lupdf")
    ]
    full = with_constants(rewritten, dropping)
    assert full.count("\n") == code.count("\n") and syntax_advice(code, "m") == ""
    assert refusal(code) == refusal(full) == ""
    try:
        model = ENGINE.load(Program("m", full), DATA, 1).model
        density = model.log_density_gradient(np.array(list(POINT.values())))[0]
    except (ZerovarError, RuntimeError) as error:
        if seed < USUAL:
            raise
        pytest.skip(f"the embedded library cannot run it: {str(error)[:100]}")
    assert density == pytest.approx(traced_density(code), rel=1e-9)


@pytest.mark.parametrize(
    ("text", "kinds"),
    [
        ("for (i in 1:2) { a ~ f(); } [a, b] ~ f();", "For Tilde"),
        ("{ } { a } ~ f(); { { } } { { a } }[1] ~ f();", "Block Tilde Block Tilde"),
        (
            "(a, t.2[1].1) = (1, (2i, 3)); t.1.2 += 1.e3; f(a, (b,));",
            "Assignment Assignment Effect",
        ),
        ("array[2] tuple(real<lower=0, upper=a>, array[1] simplex[2]) t, u;", "Declaration"),
        ("jacobian += 1; { real jacobian; } jacobian += 1;", "Increment Block Increment"),
        ("real jacobian; jacobian += 1;", "Declaration Assignment"),
        ("sum_to_zero_matrix[1] = 2; sum_to_zero_matrix[1, 1] z;", "Assignment Declaration"),
    ],
)
def test_statements_that_look_alike(text, kinds):
    found = parse(f"model {{ {text} }}").block("model")
    assert " ".join(type(each).__name__ for each in found) == kinds


def test_a_rewritten_statement_stays_apart_from_the_word_before_it():
    code = "parameters { real a; } model { if (0); else[a] ~ normal(1, 1); }"
    full = with_constants(code, list(tree.walk(parse(code).block("model"), tree.Tilde)))
    density = ENGINE.load(Program("m", full), {}, 1).log_density([1])
    assert density == pytest.approx(-np.log(2 * np.pi) / 2)


def test_a_name_with_a_density_and_a_mass_function_gets_the_one_that_fits():
    code = """functions { real both_lpdf(real x, real m) { return -m; }
    real both_lpmf(int n, real m) { return -10 * m; } real normal_lpmf(int n) { return -100; } }
    parameters { real a; } model { 1.5 ~ both(a); 1 ~ both(a); a ~ normal(1, 1); }"""
    full = with_constants(code, list(tree.walk(parse(code).block("model"), tree.Tilde)))
    density = ENGINE.load(Program("m", full), {}, 1).log_density([1])
    assert density == pytest.approx(-11 - np.log(2 * np.pi) / 2)


def test_long_chains_need_no_deep_stack():
    branches = " else ".join(f"if (a < {i}) target += 1;" for i in range(3000))
    statements = parse(f"model {{ {branches} target += {'+'.join('a' * 3000)}; }}").block("model")
    assert len(list(tree.walk(statements, tree.Name))) == 6000


def test_a_block_that_is_no_stan_gets_stans_own_message():
    with pytest.raises(ZerovarError, match=r"(?s)Syntax error in 'm.stan', line 2"):
        stan_json(Program("m", "data { int n;\nreal x y; }"), {"n": 1})
