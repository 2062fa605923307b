"""The formulation of Moghimi, Habibi, Jahad and Fazli, mended. docs/paper.md lists its equations."""
