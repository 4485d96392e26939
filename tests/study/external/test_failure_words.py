"""Telling a failed run by the solver's words."""

import pytest

from jaxsample.study.solvers.external import failures

pytestmark = pytest.mark.quick


@pytest.mark.parametrize(
    "line",
    [
        *("Newton did not converge", "SOLUTION NOT CONVERGED", "it didn't converge", "Unconverged"),
        *(" no convergence", "Convergence was not achieved", '"converged": false', "FAIL"),
        *("Divergence detected in AMG solver", "solve failed due to DIVERGED_ITS", "Diverged."),
        *(" *ERROR in e_c3d: nonpositive jacobian", "ERROR: Lost atoms", "Error 42: bad mesh"),
        *("--> FOAM FATAL ERROR:", "ValueError: math domain", "[12:00:01] [error] bad mesh"),
        *("Error: 3 elements are inverted", "Error reading the mesh", "ERROR stress = 5 too high"),
        *("doAnalyses: TRAN:  Timestep too small", "run simulation(s) aborted"),
        "Maximum number of iterations reached (ITER = 250) before convergence.",
    ],
)
def test_common_wording(line):
    assert failures.suspected([f"start\n{line}\nend"], []) == repr(" ".join(line.split()))


@pytest.mark.parametrize(
    "text",
    [
        *("error = 1e-5", "L2 error: 0.003", "ERROR = 0.1", "Error estimate: 2", "iter  error"),
        *("0 errors, 0 failed", "failed: 0", "No fatal errors", '"diverged": false'),
        *("failure load = 300", "failed plies = 2", "divergence = 1e-9", "cycles failed = 12"),
        *("Solution converged", "max iterations = 100", " no convergence\n convergence"),
        "time step continuity errors : sum local = 1e-9",
        "trapFpe: Floating point exception trapping enabled (FOAM_SIGFPE).",
        "SIMPLE: no convergence criteria found. Calculations will run for 50 steps.",
    ],
)
def test_harmless_wording(text):
    assert failures.suspected([text], ["cycles_failed"]) is None


@pytest.mark.parametrize(
    ("mark", "is_found"),
    [
        *((text, True) for text in ("[error]", "*STOP", "| step", "lost|step .* gave", r"p \d+")),
        *((text, False) for text in ("[stop]", "| lost |", "ste.", "^step", "lost|gone")),
    ],
)
def test_a_mark_is_text_and_may_be_a_regular_expression(mark, is_found):
    log = "start\n[error] *stop | Step 12 gave up\nend"
    assert bool(failures.marked([log], failures.marks(mark))) == is_found
