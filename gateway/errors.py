"""Errors meant for people. Each message names the cause and the cure."""


class CohdaError(Exception):
    """The work failed although the input was sound. The command exits with status 1."""


class InputError(CohdaError):
    """A file, option or setting cannot be used. The command exits with status 2."""


class Infeasible(CohdaError):
    """No schedule meets a device's constraints. The message is for the owner alone and never goes on the wire."""


class StoreError(CohdaError):
    """A store cannot be read or written. Whatever depended on the write must not happen."""
