from msgspec.structs import replace

from tests.support.triangles import event, last, triangle


def test_an_origin_that_has_not_ended_is_named():
    whole = event(triangle(4))
    assert not any("has not ended" in text for text in last([whole]).warnings)
    (text,) = (text for text in last([replace(whole, first_age=6)]).warnings if "has not ended" in text)
    assert "Origin 2004 has not" in text
