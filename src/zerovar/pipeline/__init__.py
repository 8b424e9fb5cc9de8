"""What the Snakemake rules call: the config, the plan, and one function per step."""
