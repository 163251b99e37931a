"""The treatment plant with pumped storage of Mauery, Busse and Kovalenko."""
