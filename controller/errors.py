"""The ways in which a command can be stopped."""


class InputError(ValueError):
    """Bad input, or a bank that does not match the rig. No beam was moved. Exit status 2."""


class LinkError(Exception):
    """The link or the device failed. Finished dwells are kept. Exit status 3."""


class Tripped(LinkError):
    """The device's watchdog has set the safe beam, and it takes no other."""


class OtherSense(InputError):
    """The bank differs from the rig only in the sense that it says its codes have."""


class Restarted(LinkError):
    """The device is back, and the beam that it may have lost was not sent again."""


class Recalled(LinkError):
    """A park came while the link was failing, so a beam was given up."""


class Cancelled(InputError):
    """Work that was asked for has been called off, and has moved no more beams."""
