"""Johansson's quadruple tank (2000), as Putri, Moazeni and Khazaei control it."""
