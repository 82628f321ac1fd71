"""A refusal that one more option would lift, so that the caller can try the likeliest values and suggest one."""

from collections.abc import Sequence

from rangevital.errors import SettingsError

SUGGESTION = "\nThe likeliest options to add: "  # ends a message, before flags that are quoted for a POSIX shell
COMMAND = "  rangevital process "  # begins the last line of a reader's advice
OWN_OUT_DIR = "results"  # suggested where the table of rates would take the name of its input


class MissingOptionError(SettingsError):
    """`keyword` is the option's name in the library, and `choices` its likeliest values, the best first."""

    def __init__(self, message: str, keyword: str = "", choices: Sequence[str | float] = ()) -> None:
        super().__init__(message)
        self.keyword = keyword
        self.choices = choices
