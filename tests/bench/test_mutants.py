from tested_cores import CORES

from bench.mutation import MUTANTS, ROOT, mutated_source


def test_each_mutant_still_applies_to_a_core_that_is_tested():
    for mutant in MUTANTS:
        compile(mutated_source(mutant), mutant.file, "exec")
        file, _, test = mutant.core.partition("[")[0].partition("::")
        assert mutant.core in CORES or f"def {test}(" in (ROOT / "tests/sim" / file).read_text()
