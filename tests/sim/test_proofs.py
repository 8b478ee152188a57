import pytest

from unspeck.hw.rtl.blocks import SortingNetwork
from unspeck.sim.proofs import PROOFS, KernelProof, check


@pytest.mark.parametrize("mode", ["prove", "cover"])
@pytest.mark.parametrize("name", PROOFS)
@pytest.mark.sweep
def test_proof(name, mode):
    log = check(PROOFS[name](), mode)
    assert ("successful proof by k-induction" if mode == "prove" else "eached cover") in log


def test_a_false_claim_is_refuted():
    proof = KernelProof(SortingNetwork(count=3, bits=2), lambda i, o: (o[0] < o[1], o[0] == 0))
    with pytest.raises(AssertionError, match="FAIL"):
        check(proof, "prove")
