"""The means that Jang et al. report (arXiv 2409.13571, tables 3 to 5), in the order of `METRICS`."""

# Percentage improvement over the proposed model.
COMPARISON = {
    ("long-term", "low", "drl-jssp"): (-18.91, -121.50, 17.27, -1.25),
    ("long-term", "low", "drl-dfjss"): (-10.06, -139.91, 16.51, -0.83),
    ("long-term", "medium", "drl-jssp"): (-43.10, 0.37, -63.54, -36.35),
    ("long-term", "medium", "drl-dfjss"): (-27.24, -10.29, -53.82, -26.89),
    ("long-term", "high", "drl-jssp"): (-12.20, -92.67, -109.30, -35.10),
    ("long-term", "high", "drl-dfjss"): (-8.67, -111.33, -116.08, -27.64),
    ("short-term", "low", "drl-jssp"): (9.70, -87.17, -4.68, 0.24),
    ("short-term", "low", "drl-dfjss"): (-15.32, -78.72, -3.51, -0.12),
    ("short-term", "medium", "drl-jssp"): (-17.02, -78.32, -11.37, -4.81),
    ("short-term", "medium", "drl-dfjss"): (-6.19, -74.82, -12.82, -1.80),
    ("short-term", "high", "drl-jssp"): (-15.40, -59.01, -21.10, -8.72),
    ("short-term", "high", "drl-dfjss"): (-12.36, -47.09, -18.37, -5.84),
}

# Percentage improvement over SRM.
ABLATION = {
    "orm": (25.20, -0.48, 4.27, 14.24),
    "lfsrm": (-19.81, 11.49, 6.47, 8.11),
    "lform": (-6.85, 11.22, 3.01, 7.45),
    "paper": (84.08, -265.56, 11.08, 33.23),
}
