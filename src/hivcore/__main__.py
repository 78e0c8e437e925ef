"""Lets `python -m hivcore` run the command line."""

from hivcore.cli import main

if __name__ == "__main__":
    main(prog_name="hivcore")
