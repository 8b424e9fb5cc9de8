"""The one exception and the one warning that zerovar addresses to its users."""


class ZerovarError(ValueError):
    """A problem the user can fix. The message names the cause and, if there is one, the way out."""


class ZerovarWarning(UserWarning):
    """A reason to distrust a result that was computed all the same."""
