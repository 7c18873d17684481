"""Named configs. Each has one set of parameters for all environments."""

PAPER = {
    "description": "GSΦA with the parameter table of Nguyen, Sunehag and Hutter (2011).",
    "agent": {
        "name": "gs-phi-a",
        "initial_steps": 5_000,
        "loop_steps": 5_000,
        "proposers": {"machines": {}, "reflex": {}},  # the second only with a perception
    },
    "feature_map": {"name": "markov-aoct"},
    "cost": {"name": "alpha-beta", "alpha": 0.1, "beta": 0.1},
    "search": {"name": "parallel-tempering", "iterations": 100, "chains": 10, "alpha_0": 0.7},
    "solver": {"name": "avi-q-learning", "gamma": 0.999999, "eta": 0.01},
}

AUTO = {
    "description": "A portfolio of feature maps under a Bayesian cost, with nothing to tune.",
    "agent": {
        "name": "portfolio",
        "maps": {
            "rewards": {
                "name": "markov-roct",
                "max_depth": 21,
                "max_states": 256,
                "max_splits": 768,
            },
            "observations": {
                "name": "markov-oct",
                "max_depth": 24,
                "max_states": 384,
                "max_splits": 768,
                "max_width": 128,
            },
            "cues": {"name": "last-cue"},
            "latent": {"name": "latent"},
            # With fewer, the latent states can stand for the observations too.
            "clones": {"name": "clones", "min_observations": 25},
        },
        "proposers": {
            "machines": {},
            "reflex": {},
            "formulas": {},
            "counters": {},
            "scores": {},
            "blind": {},
            "imitation": {},
        },
        "max_reward_levels": "auto",
        "shrink": True,
    },
    "perception": {"name": "learned-tests"},
    "cost": {"name": "dirichlet"},
    "search": {"name": "tree-maximizing"},
    "solver": {"name": "posterior-sampling"},
}

U_TREE = {"description": "The U-Tree baseline.", "agent": {"name": "u-tree"}}
ACTIVE_LZ = {"description": "The active-LZ baseline.", "agent": {"name": "active-lz"}}
MC_AIXI_CTW = {"description": "The MC-AIXI-CTW baseline.", "agent": {"name": "mc-aixi-ctw"}}
