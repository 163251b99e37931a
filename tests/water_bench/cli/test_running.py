import pytest


@pytest.mark.parametrize(
    "command",
    [
        "evaluate SurgeTank-v0 pipp --scenario noisy --scenario=default",
        "sweep SurgeTank-v0 pipp --parameter area=1:2:2 --parameter height=1:2:2",
    ],
)
def test_a_second_name_for_an_option_is_refused(cli, command):
    run = cli(*command.split())
    assert (run.status, f"{command.split()[3]} takes one value" in run.err) == (2, True)


def test_of_two_numbers_the_last_counts(cli):
    run = cli("evaluate", "SurgeTank-v0", "pipp", "--episodes", 3, "--episodes", 1, "--json")
    assert len(run.json["episodes"]) == 1
