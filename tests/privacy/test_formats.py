"""What is released must stay readable. A change here needs a new version, and for a store a migration."""

from gateway.names import OPERATOR
from gateway.negotiation.mail import Mail
from gateway.negotiation.messages import Commits
from gateway.privacy.identity import Identity, Peer, PrivateKeys
from gateway.privacy.packet import Packet, Route
from gateway.privacy.shares import mask

COMMIT_LETTER = bytes.fromhex(LETTER)


def test_a_commit_letter_of_wire_version_1_opens():
    operator, member = (PrivateKeys.generate(lambda size, n=n: bytes([n]) * size) for n in (1, 2))
    mail = Mail(Identity("site", member), "c0ffee", {OPERATOR: Peer(OPERATOR, operator.public, b"")}, None)
    opened = mail.open(Packet(Route(OPERATOR, "site", "commit"), COMMIT_LETTER), 0)
    assert opened == Commits(ballots=((7, bytes(32)),))


def test_masks_of_wire_version_1_stay_the_same():
    assert mask(bytes(32), b"context", (3, 1), 16).hex() == "MASK"
