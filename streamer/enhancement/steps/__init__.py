"""The steps of enhancement. Each holds its own settings, plan and rendering; `chain.py` orders them."""
