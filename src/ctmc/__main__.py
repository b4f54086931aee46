"""`python -m ctmc` is the `ctmc` command."""

from ctmc._cli import main

if __name__ == "__main__":
    raise SystemExit(main())
