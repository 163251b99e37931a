"""The papers' tracking MPC, and its two back ends."""
