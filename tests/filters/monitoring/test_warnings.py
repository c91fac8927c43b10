from msgspec.structs import replace

from filters.triangle.judgement import BornhuetterFerguson, Judgement
from tests.support.triangles import event, last, quick, triangle


def test_an_origin_that_has_not_ended_is_named():
    whole = event(triangle(4))
    assert not any("has not ended" in text for text in last([whole]).warnings)
    (text,) = (text for text in last([replace(whole, first_age=6)]).warnings if "has not ended" in text)
    assert "Origin 2004 has not" in text


def test_a_changed_exposure_is_named_as_restated():
    cells = triangle(4)
    changed = [replace(cell, exposure=1300.0) for cell in cells if cell.origin == 2002]
    assert not any("Restated" in text for text in last([event(cells)]).warnings)
    warnings = last([event(cells), event(changed, "again")]).warnings
    assert any(text.startswith("Restated: the exposure of motor 2002.") for text in warnings)


def test_a_loss_ratio_given_in_percent_is_questioned():
    judgement = Judgement(bornhuetter_ferguson=(BornhuetterFerguson(origin=2006, mean=70, sd=5),))
    (text,) = (x for x in last([event(triangle())], quick(judgement=judgement)).warnings if "loss ratio" in x)
    assert "origin 2006" in text and "70% is written 0.7" in text
