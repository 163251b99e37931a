"""The signals' names. Tank 3 drains into tank 1, and tank 4 into tank 2."""

LEVELS = ("level_1", "level_2", "level_3", "level_4")
SETPOINTS = ("setpoint_1", "setpoint_2", "setpoint_3", "setpoint_4")
VOLTAGES = ("voltage_1", "voltage_2")
