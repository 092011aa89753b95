"""`python -m cohortsim` is the `cohortsim` command."""

from cohortsim.cli import main

if __name__ == "__main__":
    main(prog_name="cohortsim")
