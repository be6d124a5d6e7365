"""A hash tree, so that a member can check a few seats of a roster without fetching the rest."""

from collections.abc import Sequence

from gateway.privacy.keys import digest

_HASH_BYTES = 32


class MerkleTree:
    """A node without a sibling moves up unchanged. Leaves must be hashed under a label of their own."""

    def __init__(self, leaves: Sequence[bytes]) -> None:
        self._levels = [list(leaves)]
        while len(level := self._levels[-1]) > 1:
            parents = [digest("node", left, right) for left, right in zip(level[::2], level[1::2], strict=False)]
            self._levels.append(parents + level[2 * len(parents) :])

    @property
    def root(self) -> bytes:
        return self._levels[-1][0]

    def proof(self, index: int) -> bytes:
        siblings = ((level, (index >> height) ^ 1) for height, level in enumerate(self._levels))
        return b"".join(level[at] for level, at in siblings if at < len(level))


def proves(root: bytes, size: int, index: int, leaf: bytes, proof: bytes) -> bool:
    if not 0 <= index < size:
        return False
    node = leaf
    while size > 1:
        if index ^ 1 < size:
            sibling, proof = proof[:_HASH_BYTES], proof[_HASH_BYTES:]
            node = digest("node", sibling, node) if index & 1 else digest("node", node, sibling)
        index, size = index // 2, (size + 1) // 2
    return node == root and not proof
