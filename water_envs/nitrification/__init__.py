"""The nitrification reactor of Wang et al. (2022), and the batch mixing models behind it."""
