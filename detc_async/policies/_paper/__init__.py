"""The seven algorithms of Jin, Xu, Xiao and Gu, "Double Explore-then-Commit".

They assume 1-subgaussian rewards, so each divides by `sd` first. Widths count the rewards that
arrived; grids and caps count the pulls asked for, so that missing rewards never stall a stage.
"""
