"""The pieces of which `engine_programs` makes Stan programs. `$K` stands for any piece of kind K.

R, P, U      a real: any, positive, or between 0 and 1
V, VP, VU    a vector of three such; W, WP, WU: of N
I, J, B      a count up to 8; an index from 1 to 3; a condition
M, C, L      a matrix of three rows and columns: any, a covariance, or its Cholesky factor
"""


def _pieces(text: str) -> list[str]:
    return [each.strip() for each in text.replace("\n", " @ ").split(" @ ") if each.strip()]


# Each variable's declaration, and its type as a function's argument.
DATA = {
    "N": ("int", "int"),
    "k": ("int", "int"),
    "c": ("real", "real"),
    "cp": ("real<lower=0>", "real"),
    "cv": ("vector[3]", "vector"),
    "S": ("matrix[3, 3]", "matrix"),
    "y": ("vector[N]", "vector"),
    "yp": ("vector[N]", "vector"),
    "yu": ("vector[N]", "vector"),
    "ya": ("array[N] real", "array[] real"),
    "n": ("array[N] int", "array[] int"),
    "z": ("array[N] int", "array[] int"),
    "g": ("array[N] int", "array[] int"),
    "X": ("matrix[N, 3]", "matrix"),
}
PARAMETERS = {
    "a": ("real", "real"),
    "b": ("real", "real"),
    "s": ("real<lower=0>", "real"),
    "p": ("real<lower=0, upper=1>", "real"),
    "v": ("vector[3]", "vector"),
    "w": ("vector<lower=0>[3]", "vector"),
    "r": ("row_vector[3]", "row_vector"),
    "ar": ("array[3] real", "array[] real"),
    "av": ("array[2] vector[3]", "array[] vector"),
    "u": ("vector[N]", "vector"),
    "A": ("matrix[3, 3]", "matrix"),
    "th": ("simplex[3]", "vector"),
    "cut": ("ordered[2]", "vector"),
    "Lc": ("cholesky_factor_corr[3]", "matrix"),
}
# A further parameter: its array's size, its element's type, and a real that depends on it.
CONSTRAINED = [
    (size, kind, use)
    for kinds, use in {
        """real<lower=a> @ real<upper=b> @ real<lower=a, upper=a + s> @ real<lower=-s, upper=s>
        real<offset=a, multiplier=s> @ real<multiplier=s> @ real<offset=c> @ real<upper=cp>
        real<lower=negative_infinity(), upper=a> @ real<lower=c, upper=positive_infinity()>
        real<lower=fmax(a, b)> @ real<lower=(a > 0 ? a : -1)> @ real<lower=min(v), upper=max(v)>
        real<lower=(k > 1 ? negative_infinity() : 0)>""": "#",
        """vector<lower=a>[3] @ vector<lower=v>[3] @ vector<lower=v, upper=v + w>[3]
        vector<offset=v, multiplier=w>[3] @ vector<offset=a, multiplier=w>[3] @ ordered[3]
        vector<lower=cv, upper=9>[3] @ vector<upper=cv>[3] @ positive_ordered[3] @ simplex[3]
        vector<lower=[0, negative_infinity(), 1]', upper=[1, 2, positive_infinity()]'>[3]
        sum_to_zero_vector[3]""": "dot_product(#, [1, 2, -3]')",
        "row_vector<upper=r>[3] @ row_vector<lower=0, upper=s>[3]": "(# * [1, 2, -3]')",
        "simplex[1] @ ordered[1] @ sum_to_zero_vector[1] @ vector<lower=a>[k]": "#[1]",
        """matrix<lower=A>[3, 3] @ matrix<lower=0, upper=s>[3, 2] @ matrix<multiplier=s>[3, 2]
        cov_matrix[3] @ corr_matrix[3] @ cholesky_factor_cov[3] @ cholesky_factor_cov[4, 2]
        cholesky_factor_corr[4] @ sum_to_zero_matrix[3, 2] @ row_stochastic_matrix[3, 2]
        column_stochastic_matrix[3, 2]""": "(#[2, 1] - 2 * #[3, 2])",
    }.items()
    for kind in _pieces(kinds)
    for size in ("", "2", "2, 3")
]

_ANY = "sin cos tanh atan erf cbrt asinh abs log1p_exp log_inv_logit log1m_inv_logit expm1 square"
_OF_POSITIVE = "log log2 log10 log1p lgamma digamma trigamma lambert_w0"
_OF_UNIT = "logit inv_Phi log1m acos asin atanh tan sinh inv_erfc std_normal_qf"
_TO_UNIT = "inv_logit Phi Phi_approx inv_cloglog"
_TO_POSITIVE = "sqrt inv inv_sqrt inv_square cbrt"


def _elementwise(real: str, positive: str, unit: str) -> dict[str, list[str]]:
    def calls(names: str, kind: str) -> list[str]:
        return [f"{name}(${kind})" for name in names.split()]

    return {
        real: calls(_ANY, real) + calls(_OF_POSITIVE, positive) + calls(_OF_UNIT, unit),
        positive: calls("exp exp2 cosh", unit) + calls(_TO_POSITIVE, positive),
        unit: calls(_TO_UNIT, real),
    }


_WRITTEN = {
    "R": """a @ b @ a @ b @ c @ 0.7 @ -1.2 @ 2 @ v[2] @ r[1] @ ar[3] @ A[1, 3] @ av[2, 1] @ cv[1]
        u[i] @ y[i] @ v[g[i]] @ (X[i] * v) @ ya[i] @ X[i, 2] @ (a + b * y[i]) @ v[j] @ A[j, 2]
        dr @ tr @ x @ x @ each @ each @ ($R + $R) @ ($R - $R) @ ($R * $R) @ ($R / $P) @ (-$R)
        ($R + $R * $R) @ ($P ^ $R) @ ($R ^ 2) @ ($R ^ $J) @ ($B ? $R : $R) @ ($B ? $R : $I)
        $P @ $U @ $I @ ($I / 2.0) @ $V[$J] @ $M[$J, $J] @ $M[$J][$J] @ fmin($R, $R) @ fmax($R, $R)
        fdim($R, $R) @ fmod($R, $P) @ fma($R, $R, $R) @ hypot($R, $P) @ atan2($R, $P) @ step($R)
        floor($R) @ ceil($R) @ round($R) @ trunc($R) @ log_sum_exp($R, $R) @ log_mix($U, $R, $R)
        log_diff_exp($P, -$P) @ log1m_exp(-$P) @ lbeta($P, $P) @ lchoose(9 + $P, $U) @ tgamma($U)
        lmultiply($R, $P) @ owens_t($R, $R) @ gamma_p($P, $P) @ gamma_q($P, $P) @ acosh(1 + $P)
        inc_beta($P, $P, $U) @ log_rising_factorial($P, $P) @ binary_log_loss($B, $U)
        bessel_first_kind($J, $R) @ modified_bessel_first_kind($J, $U) @ lmgamma(2, 1 + $P)
        log_inv_logit_diff($P, -$P) @ ldexp($R, $J) @ rising_factorial($P, $J) @ pow($P, $R)
        log(1 + exp($R)) @ log(1 - $U) @ log(exp($R) + exp($R)) @ log(inv_logit($R)) @ (exp($U) - 1)
        log(sum(exp($V))) @ sum(square($V - $V)) @ log(1 - exp(-$P)) @ (1 / $P) @ ($P ^ 0.5)
        sum($V) @ sum($W) @ prod($V) @ mean($V) @ sd($V + v) @ variance($V) @ min($V) @ max($V)
        log_sum_exp($V) @ dot_product($V, $V) @ dot_product($W, $W) @ dot_self($V) @ norm1($V)
        norm2($VP) @ squared_distance($V, $V) @ distance($VP, -$VP) @ (r * $V) @ sum(ar) @ max(ar)
        sum($M) @ trace($M) @ determinant($M) @ log_determinant($C) @ quad_form($M, $V) @ max($M)
        log_sum_exp($M) @ log_mix($T, $V) @ trace_quad_form($M, $M) @ sum($V[2:$J]) @ mean(u)
        sum(head($V, $J)) @ sum(block($M, 1, 2, 2, 2)) @ to_vector($M)[$I + 1] @ {$R, $R, $R}[$J]
        to_array_1d($M)[$I + 1] @ to_array_1d(av)[$J + 1] @ (quantile(cv, 0.3) * $R) @ ($R * 0)
        pi()
        append_row($M, r)[4, $J] @ append_col($V, $M)[$J, 2] @ to_array_2d($M)[$J, 1]
        append_array(ar, {$R})[$J + 1] @ sum(rep_array($R, $J)) @ (-$I %/% 2) @ (-$I % 3)
        rank($V, $J) @ num_elements($M) @ size($V) @ dims(av)[2] @ ($J ^ -1) @ (0 ^ $J)""",
    "P": """s @ s @ cp @ 1.5 @ 2 @ w[1] @ w[j] @ yp[i] @ w[g[i]] @ ($P + $P) @ ($P * $P) @ ($P / $P)
        exp(tanh($R)) @ (0.5 + square($R)) @ ($B ? $P : $P) @ $U @ $J @ $VP[$J] @ sum($VP)""",
    "U": "p @ p @ 0.3 @ th[2] @ yu[i] @ ($U * $U) @ (1 - $U) @ ($B ? $U : $U)",
    "I": """3 @ 0 @ k @ n[i] @ z[i] @ $J @ ($J + $J) @ ($I %/% 2) @ ($I % 3) @ $B @ min($I, $I)
        max($I, $J) @ abs($J - $I) @ ($B ? $I : $I) @ choose($J, 2) @ int_step($R)
        min(sum(z), 8)""",
    "J": """1 @ 2 @ 3 @ k @ j @ j @ g[i] @ (4 - $J) @ (1 + $B) @ ($B ? $J : $J) @ {3, 1, 2}[$J]
        sort_indices_asc(to_array_1d($V))[$J]""",
    "B": """(a > 0) @ (b < a) @ (s < 1) @ (k == 2) @ (c > 0) @ z[i] @ (y[i] > a) @ (j != 2) @ 1
        (a < 50) @ ($R > $R) @ ($R <= $R) @ ($J == $J) @ ($B && $B) @ ($B || $B) @ (!$B)
        is_nan(log($R)) @ is_inf($R)""",
    "V": """v @ v @ v @ cv @ r' @ av[1] @ A[:, 2] @ A[j]' @ X[i]' @ [0.5, -1, 2]' @ dv @ tv @ xs
        xs
        $VP @ [$R, $R, $R]' @ ($V + $V) @ ($V - $R) @ ($R - $V) @ ($V * $R) @ ($V / $P) @ (-$V)
        ($V .* $V) @ ($V ./ $VP) @ ($R ./ $VP) @ ($VP .^ $R) @ ($M * $V) @ (r * $M)' @ ($C \\ $V)
        ($B ? $V : $V) @ $V[{3, 1, 1}] @ $V[{$J, $J, 2}] @ av[1 + $B] @ to_vector(ar) @ reverse($V)
        rep_vector($R, 3) @ cumulative_sum($V) @ sort_asc($V) @ sort_desc($V) @ log_softmax($V)
        append_row($R, $V[2:]) @ append_row(tail($V, 2), $R) @ col($M, $J) @ row($M, $J)'
        diagonal($M) @ $M[$J]' @ $M[:, $J] @ $M[{2, 3, 1}, $J] @ segment(to_vector($M), $J, 3)
        rows_dot_product($M, $M) @ columns_dot_self($M)' @ mdivide_left_tri_low($L, $V)
        mdivide_left_spd($C, $V) @ (r / $C)' @ eigenvalues_sym($C) @ fmax($V, $R) @ fmin($V, $V)
        pow($VP, $V) @ lbeta($VP, $P) @ fma($V, $R, $V) @ (X' * $W) @ linspaced_vector(3, -1, 2)
        one_hot_vector(3, k) @ sub_col($M, 1, $J, 3) @ log_sum_exp($V, $V) @ hypot($V, $P)
        csr_matrix_times_vector(3, 3, $V, {2, 1, 3}, {1, 2, 2, 4}, $V)""",
    "VP": "w @ w @ [1, 2.5, 0.5]' @ exp(tanh($V)) @ ($VP + $P) @ ($VP * $P) @ [$P, $P, $P]' @ $VU",
    "VU": "th @ [0.2, 0.5, 0.9]' @ ($VU * $U) @ $T",
    "T": "th @ th @ [0.2, 0.5, 0.3]' @ softmax($V)",
    "W": """y @ y @ u @ v[g] @ (X * v) @ (a + b * y) @ X[:, 2] @ to_vector(ya) @ to_vector(n) @ $WP
        ($W + $W) @ ($W * $R) @ ($R - $W) @ ($W .* $W) @ (X * $V) @ $V[g] @ rep_vector($R, N)
        cumulative_sum($W / 9) @ $M[g, $J] @ rows_dot_product(X, $M[g]) @ reverse($W)""",
    "WP": "yp @ w[g] @ exp(tanh($W)) @ ($WP * $P) @ ($P + $WP)",
    "WU": "yu @ th[g] @ ($WU * $U)",
    "M": """A @ A @ S @ Lc @ [[1, 2, 0], [0, 1, -1], [3, 0, 1]] @ xm @ $M' @ ($M + $M) @ ($M * $R)
        ($M * $M) @ ($M .* $M) @ ($V * r) @ [r, $V', $V'] @ $C @ $L @ rep_matrix($V, 3) @ tanh($M)
        rep_matrix(r, 3) @ diag_matrix($V) @ diag_pre_multiply($V, $M) @ inverse($C) @ ($M / $C)
        diag_post_multiply($M, $V) @ $M[{2, 1, 1}] @ $M[:, {3, 3, 1}] @ $M[{2, 3, 1}, {3, 1, 2}]
        to_matrix(to_array_1d($M), 3, 3) @ to_matrix(to_array_1d($M), 3, 3, 0) @ ($B ? $M : $M)
        to_matrix(to_array_2d($M)) @ append_col($M[:, 2:3], $V) @ crossprod($M) @ tcrossprod($M)
        matrix_exp(tanh($M)) @ quad_form($M, $M) @ symmetrize_from_lower_tri($M) @ add_diag($M, $V)
        inverse_spd($C) @ multiply_lower_tri_self_transpose($M) @ mdivide_right_tri_low($M, $L)
        quad_form_diag($M, $V) @ mdivide_left_tri_low($M + diag_matrix([9, 9, 9]'), $M)""",
    "C": """S @ S @ [[2, 1, 0], [1, 2, 0], [0, 0, 1]] @ multiply_lower_tri_self_transpose(Lc)
        ($C * $P)
        quad_form_diag(S, $VP) @ add_diag(tcrossprod($M), 1) @ diag_matrix($VP)
        add_diag(gp_exp_quad_cov({0.0, 1, 3}, $P, $P), 0.1)
        add_diag(gp_matern32_cov(ar, s, $P), 0.1)""",
    "L": """Lc @ [[1, 0, 0], [1, 2, 0], [0, 1, 1]] @ cholesky_decompose($C)
        diag_pre_multiply($VP, Lc)""",
    "O": "cut @ cut @ [-1, 0.5]' @ (cut + $R)",
}
PIECES = {kind: _pieces(text) for kind, text in _WRITTEN.items()}
for _kinds in (("R", "P", "U"), ("V", "VP", "VU")):
    for _kind, _calls in _elementwise(*_kinds).items():
        PIECES[_kind] += _calls

# A name, the kinds of the variate and of the arguments, and whether it has no cdf (-). Z is 0 or 1,
# G is 1 to 3, H is above 8; K and F are below and above every U.
SCALAR_DISTRIBUTIONS = [
    each.split()
    for each in _pieces("""normal R R P @ std_normal R @ student_t R P R P @ cauchy R R P
    double_exponential R R P @ logistic R R P @ gumbel R R P @ skew_normal R R P R
    exp_mod_normal R R P P @ skew_double_exponential R R P U @ von_mises U U P @ lognormal P R P
    chi_square P P @ inv_chi_square P P @ scaled_inv_chi_square P P P @ exponential P P
    gamma P P P @ inv_gamma P P P @ weibull P P P @ frechet P P P @ rayleigh P P @ pareto F U P
    pareto_type_2 P K P P @ loglogistic P P P - @ beta U P P @ beta_proportion U U P
    uniform U K F @ uniform R K F @ wiener F P U U R - @ bernoulli Z U @ bernoulli_logit Z R -
    binomial I H U @ binomial_logit I H R - @ beta_binomial I H P P @ poisson I P
    poisson_log I R - @ neg_binomial I P P @ neg_binomial_2 I P P @ neg_binomial_2_log I R P -
    beta_neg_binomial I P F P @ yule_simon G P @ discrete_range G Z H""")
]
# A name, a variate and the arguments.
OTHER_DISTRIBUTIONS = [
    each.split(" : ")
    for each in _pieces("""normal_id_glm : $W : X, $R, $V, $P @ normal_id_glm : $W : X, $W, $V, $WP
    normal_id_glm : $R : X, $R, $V, $P @ normal_id_glm : $W : r, $R, $V, $P
    normal_id_glm : $V : $M, $V, $V, $P @ bernoulli_logit_glm : z : X, $R, $V
    bernoulli_logit_glm : $B : X, $W, $V @ bernoulli_logit_glm : z : r, $W, $V
    poisson_log_glm : n : X, $R, $VU @ poisson_log_glm : $I : X, $W, $VU
    poisson_log_glm : n : r, $R, $VU @ neg_binomial_2_log_glm : n : X, $W, $VU, $P
    neg_binomial_2_log_glm : $I : X, $R, $VU, $P
    binomial_logit_glm : n : rep_array(9, N), X, $R, $V
    binomial_logit_glm : $I : 9, X, $W, $V @ categorical_logit_glm : g : X, $V, $M
    categorical_logit_glm : $J : X, $V, $M @ ordered_logistic_glm : g : X, $V, $O
    ordered_logistic_glm : $J : r, $V, $O @ categorical : $J : $T @ categorical : g : $T
    categorical_logit : $J : $V @ categorical_logit : g : $V @ ordered_logistic : $J : $R, $O
    ordered_logistic : g : $W, $O @ ordered_logistic : g : $W, rep_array($O, N)
    ordered_probit : $J : $R, $O @ ordered_probit : g : $W, $O @ multinomial : {$I, 2, k} : $T
    multinomial_logit : {$I, 2, k} : $V @ dirichlet : $T : $VP @ dirichlet : {$T, $T} : $VP
    dirichlet_multinomial : {$I, 2, k} : $VP @ hypergeometric : 2 : 4, 5 + $I, 6
    multi_normal : $V : $V, $C @ multi_normal : av : $V, $C @ multi_normal : r : av, $C
    multi_normal_prec : $V : $V, $C @ multi_normal_prec : av : av[{2, 1}], $C
    multi_normal_cholesky : $V : $V, $L @ multi_normal_cholesky : av : $V, $L
    multi_student_t : $V : $P, $V, $C @ multi_student_t_cholesky : av : $P, $V, $L
    multi_gp : $M : $C, $VP @ multi_gp_cholesky : $M : $L, $VP @ lkj_corr_cholesky : Lc : $P
    lkj_corr : multiply_lower_tri_self_transpose(Lc) : $P @ wishart : $C : 3 + $P, $C
    inv_wishart : $C : 3 + $P, $C @ wishart_cholesky : $L : 3 + $P, $L
    inv_wishart_cholesky : $L : 3 + $P, $L""")
]

# Statements on the local variables x, xs and xm.
PIECES["ASSIGN"] = _pieces("""x = $R; @ x += $R; @ x *= $R; @ x /= $P; @ x -= $R; @ xs = $V;
    xs[$J] = $R; @ xs[$J] += $R; @ xs += $V; @ xs .*= $V; @ xs ./= $VP; @ xs *= $R; @ xs -= xs[1];
    xs[2:3] = xs[1:2]; @ xs = xs[{3, 1, 2}]; @ xs[{3, 1}] = $V[2:]; @ xs[{2, 2}] = $V[:2];
    xs[{3, 1, 2}] = xs; @ xs[:$J] *= $R; @ xs = xm * xs; @ xm = xm'; @ xm[$J] = $V'; @ xm *= $M;
    xm[:, $J] = $V; @ xm[$J, $J] = $R; @ xm[1:2, 2:3] = xm[2:3, 1:2]; @ xm[$J, 2:] = $V[:2]';
    xm[:, 1] = xm[2]'; @ xm[{3, 1}, {1, 2}] = $M[2:, 2:]; @ xm[$J][$J] += $R;
    { real old = x; x = xs[1]; xs[1] = old; } @ { vector[3] old = xs; xs[2] = $R; x += old[2]; }
    { array[2, 3] real t = rep_array($R, 2, 3); t[2, $J] = $R; xs += to_vector(t[2]); \
x += t[1, 3]; }
    { array[2] vector[3] t = {$V, xs}; t[1, $J] = $R; t[:, 2] = {x, $R}; xs = t[1] - 2 * t[2]; }
    { array[2] matrix[3, 3] t = {xm, $M}; t[2, $J] = $V'; xm = t[2] - t[1]'; }
    { int m = $I; m += $J; x += m %/% 2; }
    { array[3] int m = {$J, 1, $J}; m[$J] = 2; xs = xs[m]; }
    { real t; x += is_nan(t); }
    { vector[N] t = $W; if (N > 1) t[2:] = t[:N - 1]; x += dot_product(t, y); }
    { vector[N] t = $W; for (q in 1:N) t[q] += v[g[q]] * y[q]; x += dot_product(t, yu); }
    { vector[N] t; for (q in 1:N) t[q] = q > 1 ? $U * t[q - 1] + u[q] : $R; \
x += dot_product(t, y); }""")
# These add to a variable: the embedded library skips a draw that nothing reads.
PIECES["RANDOM"] = _pieces("""x += normal_rng($R, $P); @ x += categorical_rng($T);
    x += categorical_logit_rng($V); @ xs += dirichlet_rng($VP); @ xs += multi_normal_rng($V, $C);
    xs += multi_normal_cholesky_rng($V, $L); @ xs += multi_student_t_rng(2 + $P, $V, $C);
    xs += to_vector(multinomial_rng($T, 9)); @ xs += multi_normal_rng(av, $C)[2];
    x += ordered_logistic_rng($R, $O); @ x += ordered_probit_rng($R, $O);
    xm += lkj_corr_rng(3, $P);
    xm += wishart_rng(3 + $P, $C); @ xm += inv_wishart_rng(3 + $P, $C);
    xs[categorical_rng($T)] += $R;
    xm += lkj_corr_cholesky_rng(3, $P); @ x += sum(bernoulli_logit_glm_rng(X, $W, $V));
    x += bernoulli_rng($U) ? normal_rng($R, 1) : $R; @ x += normal_rng(a, 1) * normal_rng(a, 1);
    while (bernoulli_rng(0.6)) x += $R; @ if (bernoulli_rng($U)) x += exponential_rng($P);
    { real t = normal_rng($R, $P); xs += [t, t * t, x]'; } @ x += $B && bernoulli_rng($U);
    for (q in 1:poisson_rng(2)) x += uniform_rng(0, $P); @ xs += rep_vector(std_normal_rng(), 3);
    { int m = binomial_rng(5, $U); x += m %/% 2 + sum(rep_vector($R, m)); }""")
