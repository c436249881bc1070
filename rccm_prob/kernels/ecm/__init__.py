"""The ECM loop, and each estimator's E-step."""
