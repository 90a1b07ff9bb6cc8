"""The papers' designs keep what was inferred apart from what was written before the first run."""

import pytest

import mcstudy as mc


@pytest.mark.parametrize(
    "name", ["bkp2014-figures", "bk2011-estimators", "bk2011-coverage", "bk2011-near-unit-root"]
)
def test_an_inferred_claim_is_marked_and_its_first_form_is_kept(name):
    claims = mc.load_design(name).claims
    first = {(claim.text, claim.statistic) for claim in claims if "[inferred" not in claim.text}
    assert len(first) < len(claims)
    for claim in claims:
        assert (claim.text.split(" [inferred")[0], claim.statistic) in first
        assert "[inferred" in claim.text or "_inferred" not in repr(claim)
