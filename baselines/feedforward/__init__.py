"""`feedforward` on a tank: averaging level control that reads the forecast of the tank's flows."""
