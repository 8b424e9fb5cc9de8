"""The named sets of models that the benchmarks run on, and how a command chooses among them.

    python -m benchmarks.posteriordb OUT --posteriordb CHECKOUT --sets HARD

writes the chosen models to the folder OUT, as pairs NAME.stan and NAME.json.
"""

import argparse
import json
import zipfile
from pathlib import Path

import numpy as np

from zerovar.stan.program import read_program

SMALL = (
    "eight_schools-eight_schools_noncentered",
    "garch-garch11",
    "gp_pois_regr-gp_pois_regr",
    "hudson_lynx_hare-lotka_volterra",
    "arK-arK",
    "low_dim_gauss_mix-low_dim_gauss_mix",
)
MULTILEVEL = (
    "eight_schools-eight_schools_noncentered",
    "rats_data-rats_model",
    "radon_mn-radon_hierarchical_intercept_noncentered",
    "GLMM_Poisson_data-GLMM_Poisson_model",
    "seeds_data-seeds_model",
    "surgical_data-surgical_model",
    "gp_pois_regr-gp_pois_regr",
    "irt_2pl-irt_2pl",
)
HARD = (
    "irt_2pl-irt_2pl",
    "Mh_data-Mh_model",
    "Mth_data-Mth_model",
    "dogs-dogs_nonhierarchical",
    "lsat_data-lsat_model",
    "horseshoe",
)
# These tune nothing: run them once, after the last change to the method.
UNSEEN = (
    "GLM_Binomial_data-GLM_Binomial_model",
    "GLMM_data-GLMM1_model",
    "Mb_data-Mb_model",
    "Rate_4_data-Rate_4_model",
    "bones_data-bones_model",
    "dugongs_data-dugongs_model",
    "normal_2-normal_mixture",
    "pilots-pilots",
    "sesame_data-sesame_one_pred_a",
    "wells_data-wells_interaction_c_model",
)
LARGE = (
    "mcycle_gp-accel_gp",
    "sat-hier_2pl",
    "traffic_accident_nyc-bym2_offset_only",
    "election88-election88_full",
)
DEVELOPMENT = tuple(dict.fromkeys(MULTILEVEL + SMALL))
SETS = {"SMALL": SMALL, "MULTILEVEL": MULTILEVEL, "HARD": HARD, "UNSEEN": UNSEEN, "LARGE": LARGE}


def database(checkout):
    if checkout is None:
        raise SystemExit("these models need --posteriordb CHECKOUT")
    for folder in (checkout / "posterior_database", checkout):
        if (folder / "posteriors").is_dir():
            return folder
    raise SystemExit(f"{checkout} is not a posteriordb checkout")


def read_json(path):
    """posteriordb zips some of its files."""
    if path.exists():
        return json.loads(path.read_text())
    with zipfile.ZipFile(path.with_suffix(".json.zip")) as archive:
        return json.loads(archive.read(path.name))


def _source(folder, name):
    info = read_json(folder / "posteriors" / f"{name}.json")
    data = read_json(folder / "data" / "data" / f"{info['data_name']}.json")
    return folder / "models" / "stan" / f"{info['model_name']}.stan", data


def load(folder, name):
    stan, data = _source(folder, name)
    return read_program(stan), data


def horseshoe(rows=150, columns=100):
    """Six coefficients are not zero, from plain to barely seen. Neighbouring columns correlate."""
    rng, lags = np.random.default_rng(1), np.arange(columns)
    correlation = 0.4 ** np.abs(lags[:, None] - lags)
    x = (rng.normal(size=(rows, columns)) @ np.linalg.cholesky(correlation).T).round(4)
    beta = np.zeros(columns)
    beta[rng.choice(columns, 6, replace=False)] = 2, -1.5, 1, -0.6, 0.4, 0.2
    y = rng.normal(1 + x @ beta).round(4)
    data = {"N": rows, "K": columns, "X": x.tolist(), "y": y.tolist(), "expected_nonzero": 5}
    return Path(__file__).with_name("models") / "horseshoe.stan", data


def add_arguments(parser):
    add = parser.add_argument
    add("--models", type=Path, metavar="FOLDER", help="of pairs NAME.stan and NAME.json")
    add("--posteriordb", type=Path, metavar="CHECKOUT")
    add("--sets", nargs="+", choices=SETS, default=[], help="of posteriordb's posteriors")
    add("--only", nargs="+", metavar="NAME", help="of the models chosen so far")


def chosen(options):
    """Each model's short name, and its .stan file and data."""
    models = {}
    for name in (name for key in options.sets for name in SETS[key]):
        short = name.rpartition("-")[2]
        if options.only and short not in options.only:
            continue
        try:
            own = name == "horseshoe"
            models[short] = horseshoe() if own else _source(database(options.posteriordb), name)
        except FileNotFoundError as error:
            raise SystemExit(f"{name}: {error.filename} is missing") from None
    for stan in sorted(options.models.glob("*.stan")) if options.models else ():
        if not options.only or stan.stem in options.only:
            models[stan.stem] = stan, json.loads(stan.with_suffix(".json").read_text())
    if unknown := set(options.only or ()) - set(models):
        raise SystemExit(f"not among the chosen models: {', '.join(sorted(unknown))}")
    if not models:
        raise SystemExit("no models: give --sets, or --models with a folder of .stan files")
    return models


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("out", type=Path, metavar="OUT")
    add_arguments(parser)
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    for name, (stan, data) in chosen(options).items():
        (options.out / f"{name}.stan").write_text(stan.read_text())
        (options.out / f"{name}.json").write_text(json.dumps(data))


if __name__ == "__main__":
    main()
