"""Run the command line as ``python -m hybrid_pymc``."""

from hybrid_pymc.cli import main

if __name__ == "__main__":
    main(prog_name="hybrid-pymc")
