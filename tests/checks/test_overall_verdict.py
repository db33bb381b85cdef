import re

import pytest

import saewidgets as sae
from saewidgets.checks import Check
from saewidgets.checks.stakes import STAKES, overall_verdict
from saewidgets.errors import without_remedy

CALM = "too high or too low on average"


def verdict(*doubtful, passed=("coherence", "collinearity"), rests_on_shape=False):
    found = [Check(name, "", "doubtful", "") for name in doubtful]
    found += [Check(name, "", "passed", "") for name in passed]
    return overall_verdict([*found, Check("other", "", "not_run", "")], rests_on_shape)


def test_it_counts_the_checks_that_judge():
    assert verdict() == "None of the checks that were run raises doubt."
    assert verdict(passed=()) == ""
    assert verdict("coverage", "moran").startswith(
        "Of 4 checks of the model, 2 raise doubt, about the width of the intervals and whether"
    )


@pytest.mark.parametrize("name", ["skinner", "goodness_of_fit", "covariate_means", "a new check"])
def test_a_sign_of_bias_is_never_played_down(name):
    assert "may be biased" in verdict("moran", name)
    assert CALM not in verdict("moran", name)


def test_browns_test_is_a_sign_of_bias_unless_the_estimates_add_up():
    assert CALM in verdict("bias")
    assert "may be biased" in verdict("bias", passed=["collinearity"])


def test_a_wrong_shape_matters_for_a_poverty_rate():
    assert "can shift" in verdict("residual_normality", rests_on_shape=True)
    assert "can shift" not in verdict("residual_normality")


def test_readers_get_findings_without_advice(tmp_path):
    analysis = sae.datasets.synthetic_income(areas=20, population=3000, sample=600).analysis(
        transform=None, indicator="mean"
    )
    assert {*STAKES} <= {*sae.checks.catalogue().index}
    reading = analysis.checks(["residual_normality"])["residual_normality"].reading
    assert (
        reading == without_remedy(reading)[:-1] + ": try a transformation, and look for outliers."
    )
    sae.write(analysis, tmp_path / "a.html")
    report = (tmp_path / "a.html").read_text(encoding="utf-8")
    assert "do not look normal" in report
    assert "try a transformation" not in report
    assert "Before you publish" not in report
    assert "You can go on" not in report
    assert not re.findall(
        r"\w+[a-z]\.[A-Z][a-z]\w*", re.search("<p><b>Of .*?</p>", report, re.S)[0]
    )
