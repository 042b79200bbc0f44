"""The command line."""

from fairselect._demo import select_digits

if __name__ == "__main__":
    select_digits()
