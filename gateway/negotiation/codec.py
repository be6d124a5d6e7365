"""Messages as MessagePack, validated by pydantic. Only authenticated bytes get this far."""

from typing import Annotated, Any

import msgpack
from pydantic import Field, TypeAdapter

from gateway.negotiation.messages import MAX_LIST, MAX_PICKS, Message, ToMember, ToOperator, ToPeer, Total
from gateway.privacy.envelope import Reason, Refused


class Decoder:
    """Accepts the messages that one kind of sender may use on one channel."""

    def __init__(self, adapter: TypeAdapter[Any], longest_list: int) -> None:
        self._adapter, self._longest_list = adapter, longest_list

    def decode(self, body: bytes) -> Message:
        try:
            # Lists are allocated before they are read, so their length is limited here and not only in the models.
            fields = msgpack.unpackb(
                body, use_list=False, max_array_len=self._longest_list, max_map_len=16, max_str_len=32, max_ext_len=0
            )
            message: Message = self._adapter.validate_python(fields)
        except (ValueError, TypeError, RecursionError, msgpack.UnpackException):
            raise Refused(Reason.MALFORMED) from None
        return message


def encode(message: Message) -> bytes:
    body: bytes = msgpack.packb(message.model_dump())
    return body


_BY_KIND = Field(discriminator="kind")
FROM_OPERATOR = Decoder(TypeAdapter(Annotated[ToMember, _BY_KIND]), MAX_LIST)
FROM_MEMBER = Decoder(TypeAdapter(Annotated[ToOperator, _BY_KIND]), MAX_PICKS)
FROM_PEER = Decoder(TypeAdapter(Annotated[ToPeer, _BY_KIND]), MAX_PICKS)
FROM_TALLY = Decoder(TypeAdapter(Total), 0)
