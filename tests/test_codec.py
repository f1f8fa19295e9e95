import msgpack
import numpy as np
import pytest
import zstandard

from service.common import codec
from service.common.errors import UnreadableData


def test_arrays_come_back_as_they_went_in():
    array = np.arange(6, dtype=np.float16).reshape(2, 3).T
    back = codec.unpack(codec.pack({"a": array, "n": np.int64(3)}))
    assert back["n"] == 3
    np.testing.assert_array_equal(back["a"], array, strict=True)


def test_a_newer_format_is_refused_by_its_number():
    with pytest.raises(UnreadableData, match=r"format version 99.*Upgrade"):
        codec.unpack(bytes([99]) + codec.pack({})[1:])


@pytest.mark.parametrize("damage", [lambda blob: b"", lambda blob: blob[:-3], lambda blob: blob[:-1] + b"?"])
def test_damage_is_noticed(damage):
    with pytest.raises(UnreadableData, match="damaged"):
        codec.unpack(damage(codec.pack(list(range(100)))))


def test_objects_go_neither_in_nor_out():
    with pytest.raises(TypeError):
        codec.pack(np.array([object()]))
    body = msgpack.packb(msgpack.ExtType(1, msgpack.packb(["|O", [1], bytes(8)])))
    with pytest.raises(UnreadableData):
        codec.unpack(b"\x01" + zstandard.compress(body))
