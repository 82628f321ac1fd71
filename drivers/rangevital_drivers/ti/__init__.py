"""Texas Instruments mmWave radars."""
