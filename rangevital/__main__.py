"""`python -m rangevital`, for where the command is not on the PATH."""

from rangevital.cli.main import main

if __name__ == "__main__":
    main()
