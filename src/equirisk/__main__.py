"""`python -m equirisk`."""

from equirisk.cli._main import main

if __name__ == "__main__":
    raise SystemExit(main())
