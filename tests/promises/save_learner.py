"""Stores a small learner and its controller in the working folder, for a release."""

import phimdp_jax as phi

if __name__ == "__main__":
    env = phi.make_environment("tiger")
    learner = phi.make_agent(settings={"agent.initial_steps": 100}).start(env.spec, 0, capacity=1)
    simulator = env.open(0)
    learner.begin(simulator.reset())
    for _ in range(150):
        action = learner.act()
        learner.observe(action, *simulator.step(action)[:3])
    learner.save("learner.npz")
    learner.controller().save("learner-controller.json")
