//! Reed-Solomon coding and joint repair
