"""The parts of the dashboard over many runs. Nothing here loads a checkpoint or imports PyTorch."""
