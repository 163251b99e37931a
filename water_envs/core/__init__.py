"""The machinery that runs any plant: its simulator and the Gymnasium environments."""
