"""The failure that is shown to the user as one message, with no traceback."""


class VbpinfError(Exception):
    """Something that the user can mend. The message names the cause and, where there is one, the cure.

    >>> try:
    ...     vbpinf.read_alignment("missing.fasta")
    ... except vbpinf.VbpinfError as error:
    ...     print("missing.fasta" in str(error))
    True
    """
