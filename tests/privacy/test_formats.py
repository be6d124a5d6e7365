"""What is released must stay readable. A change here needs a new version, and for a store a migration."""

from gateway.names import OPERATOR
from gateway.negotiation.wire.channels import Channels
from gateway.negotiation.wire.messages import Commits
from gateway.privacy.identity import Identity, Peer, PrivateKeys
from gateway.privacy.keys import extract
from gateway.privacy.packet import Packet, Route
from gateway.privacy.shares import masks

COMMIT_LETTER = bytes.fromhex(
    "01000000000000000000000000000000000000000000405894e02ec74cef1ecfd399611094fd3f3dba92329c5b0b3817d5259da5bc97"
    "db96bf39a451d01d11bcdaa4e2659d6cebc2958807a4142d63a8e9bcc818e29038283a57f246739fa7eb163b77e746786b0a269c5ccf"
    "85a884bcee07924df1b5a903f7dfe07fa6468f32fce966c08d5814afe47b17b7602479fd9d6e9f0eaed3f8902b246e65bbfbf752e58d"
    "24d26b19dafcc75a57a5767d017b9e0522c0c31abf39dea80073752f2c6d05"
)


def test_a_commit_letter_of_wire_version_1_opens():
    operator, member = (PrivateKeys.generate(lambda size, n=n: bytes([n]) * size) for n in (1, 2))
    channels = Channels(Identity("site", member), "c0ffee", {OPERATOR: Peer(OPERATOR, operator.public, b"")}, None)
    opened = channels.open(Packet(Route(OPERATOR, "site", "commit"), COMMIT_LETTER), 0)
    assert opened == Commits(ballots=((7, bytes(64)),))


def test_masks_of_wire_version_1_stay_the_same():
    assert masks(3, {1: extract(bytes(32))}, b"context", 16)[0].hex() == "5e2dc5135519988e017edccbc4a390cd"
