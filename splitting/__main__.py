"""`python -m splitting` is the `splitting` command."""

from splitting._cli import main

if __name__ == "__main__":
    raise SystemExit(main())
