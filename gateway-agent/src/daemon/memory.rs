//! Giving memory back. Left alone, glibc keeps the buffers of the busiest moment for ever, in a
//! pool for each thread; other allocators do not.
#![allow(unsafe_code, reason = "the standard library cannot tune the allocator")]
use porch_host::Host;

use std::{sync::Arc, time::Duration};

/// Seldom enough that a busy gateway does not pay for fetching the same pages again and again.
const TRIM_EVERY: Duration = Duration::from_secs(5);

/// Has all threads share one pool. Call it before any thread starts.
pub fn share_one_pool() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: the calls take only numbers.
    unsafe {
        libc::mallopt(libc::M_ARENA_MAX, 1);
        // Transfer buffers are reused from the pool; the few larger things go back at once.
        libc::mallopt(libc::M_MMAP_THRESHOLD, 1 << 20);
        libc::mallopt(libc::M_TRIM_THRESHOLD, 16 << 20);
    }
}

/// Returns freed memory to the system, now and then.
pub async fn trim(host: Arc<Host>) {
    loop {
        tokio::time::sleep(TRIM_EVERY).await;
        // The system caches the same pages. Should this fail, they are only kept twice.
        let _ = host.read(|db| Ok(db.release_memory()?));
        #[cfg(all(target_os = "linux", target_env = "gnu"))]
        // SAFETY: it takes only a number, and may be called from any thread at any time.
        unsafe {
            libc::malloc_trim(0);
        }
    }
}
