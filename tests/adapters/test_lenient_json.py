import math

import pytest

from roost_adapters import lenient_json


@pytest.mark.parametrize(
    "text", ['{"a":["é",1.5,null]}', r'"\ud83d"', str(2**64 + 1), str(-(2**63) - 1)]
)
def test_a_value_survives_a_round_trip(text):
    assert lenient_json.dumps(lenient_json.loads(text)) == text.encode()


def test_nan_is_accepted_and_invalid_json_is_not():
    assert math.isnan(lenient_json.loads("NaN"))
    with pytest.raises(ValueError, match="line 2"):
        lenient_json.loads("{\n?")
