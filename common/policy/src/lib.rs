//! Every decision about timeouts, placement and repair
