"""Bayesian model fusion: late-stage figures from a few samples and many early ones.

After Li, Wang, Sun and Gu, "Bayesian Model Fusion: A Statistical Framework for Efficient
Pre-Silicon Validation and Post-Silicon Tuning of Complex Analog and Mixed-Signal Circuits", and
Fang, Yang, Zeng and Li, "BMF-BD: Bayesian Model Fusion on Bernoulli Distribution for Efficient
Yield Estimation of Integrated Circuits".
"""
