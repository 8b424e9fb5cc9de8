# Used only under `--sdm conda`. Otherwise jobs run in the environment that runs Snakemake.
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - pip
  - pip:
      - -r ../requirements.txt
