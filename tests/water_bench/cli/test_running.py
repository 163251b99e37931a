import pytest
import typer

from water_bench.cli import application
from water_bench.cli.running import run


def test_no_command_drops_the_first_of_two_values(capsys):
    app = application()
    single = [
        (name, option.opts[0])
        for name, command in typer.main.get_command(app).commands.items()
        for option in command.params
        if option.param_type_name == "option" and not (option.multiple or option.is_flag)
    ]
    assert {("evaluate", "--scenario"), ("sweep", "--parameter"), ("identify", "--test")} < {
        *single
    }
    for name, flag in dict(single).items():
        with pytest.raises(SystemExit, match="2"):
            run(app, [name, flag, "1", f"{flag}=2"])
        assert f"{flag} takes one value" in capsys.readouterr().err
