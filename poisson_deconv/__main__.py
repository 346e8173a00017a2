"""`python -m poisson_deconv`."""

from poisson_deconv.cli.main import main

if __name__ == "__main__":
    main()
