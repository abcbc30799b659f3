"""`python -m gpu_lsv` is the `gpu-lsv` command."""

from gpu_lsv.cli.main import main

if __name__ == "__main__":
    raise SystemExit(main())
