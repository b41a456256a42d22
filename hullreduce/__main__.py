"""`python -m hullreduce`."""

from hullreduce.cli.main import main

if __name__ == "__main__":
    main(prog_name="hullreduce")
