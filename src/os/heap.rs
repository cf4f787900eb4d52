//! Prepares the heap for a large config.

/// Has the heap grow by about `bytes` in one step, in huge pages where the system offers them. Otherwise it
/// takes a fault for each page, and each step of its growth stalls the other thread. Only pages that are
/// used take memory.
#[cfg(all(target_os = "linux", target_env = "gnu"))]
pub fn expect(bytes: usize) {
    const HUGE_PAGE: usize = 2 << 20;
    const MOST: libc::c_int = 16 << 20;
    // SAFETY: `mallopt` takes integers, and a value that it refuses changes nothing.
    unsafe {
        libc::mallopt(libc::M_MMAP_THRESHOLD, MOST);
        libc::mallopt(libc::M_TOP_PAD, MOST);
    }
    // It is freed at once, and what follows is allocated from the same addresses.
    let mut block = Vec::<u8>::with_capacity(bytes.min(MOST as usize - HUGE_PAGE));
    let start = block.as_ptr().align_offset(HUGE_PAGE);
    if let Some(aligned) = block.spare_capacity_mut().get_mut(start..) {
        // SAFETY: the range is ours, and this advice changes neither its content nor who may access it.
        unsafe { libc::madvise(aligned.as_mut_ptr().cast(), aligned.len(), libc::MADV_HUGEPAGE) };
    }
}

#[cfg(not(all(target_os = "linux", target_env = "gnu")))]
pub fn expect(_bytes: usize) {}
