"""The paper's simulator, baselines, scores and tables."""
