//! Durability models and the planner
