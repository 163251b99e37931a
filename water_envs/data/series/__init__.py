"""From a table to series of numbers, in the units and at the steps that are wanted."""
